#include "processor.h"

namespace rrc {

std::vector<std::pair<std::string, const Target*>> supported_targets() {
    std::vector<std::pair<std::string, const Target*>> targets;
#if defined(RRC_X86_TARGETS)
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
        targets.emplace_back("avx512", &avx512_target);
    }
    if (avx2) targets.emplace_back("avx2", &avx2_target);
#endif
    targets.emplace_back("baseline", &baseline_target);
    return targets;
}

}  // namespace rrc
