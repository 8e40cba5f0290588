// Compiled once per instruction set, with RRC_TARGET naming the table.
#include "blank.h"
#include "filter.h"
#include "formula.h"
#include "packing.h"
#include "planes.h"
#include "pyramid.h"
#include "resampling.h"
#include "search.h"

namespace rrc {
namespace {

int64_t multiply_add_loop(int64_t rounds) {
    constexpr int kChains = 12;
    volatile float opaque = 0.5f;
    const Floats half = splat(opaque);
    Floats chains[kChains];
    for (int k = 0; k < kChains; ++k) chains[k] = half + float(k);
    for (int64_t round = 0; round < rounds; ++round) {
        RRC_UNROLL
        for (int k = 0; k < kChains; ++k) chains[k] = chains[k] * half + half;
    }
    for (Floats chain : chains) opaque = float(lane_max(Ints(chain)));
    return rounds * kChains * kLanes;
}

}  // namespace

const Target RRC_TARGET{search,   filter, average, residual_power, project,   halve,            merge,
                        resample, mix,    compute, mark_blank,     pack_rows, multiply_add_loop};

}  // namespace rrc
