// The whole public interface.
#pragma once

#include "dgpc/errors.hpp"
#include "dgpc/exact_moments.hpp"
#include "dgpc/expression.hpp"
#include "dgpc/fokker_planck.hpp"
#include "dgpc/hermite.hpp"
#include "dgpc/law.hpp"
#include "dgpc/methods.hpp"
#include "dgpc/model.hpp"
#include "dgpc/multi_index.hpp"
#include "dgpc/quasi_monte_carlo.hpp"
#include "dgpc/solve.hpp"
