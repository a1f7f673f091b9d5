// A MomentLaw as named tables of numbers, for saved files and pickles.
#pragma once

#include <map>
#include <string>

#include "laws/moment_law.hpp"

namespace dgpc::detail {

using NamedTables = std::map<std::string, Matrix>;

NamedTables to_tables(const MomentLaw& law);
// Throws ModelError if the tables do not fit together.
MomentLaw::Pointer moment_law_from(const NamedTables& tables);

}  // namespace dgpc::detail
