// Which of the compiled targets this processor and its operating system can run.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "core.h"

namespace rrc {

// By name, fastest first.
std::vector<std::pair<std::string, const Target*>> supported_targets();

}  // namespace rrc
