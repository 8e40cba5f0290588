// Picks the smallest of many keys, in order, with ties going to the lower index.
#pragma once

#include "simd.h"

namespace rrc {
namespace {

// The keys are narrowed in two steps, since a tight bound takes many counts to find.
constexpr int kLooseSpare = 8 * kLanes, kTightSpare = 6;
constexpr int kCandidateRoom = kMaxGroupSize + kLooseSpare + 4 * kLanes;

struct Candidates {
    alignas(64) int32_t keys[kCandidateRoom];
    alignas(64) int32_t indices[kCandidateRoom];
    int count;
};

RRC_INLINE int index_of_least(const Ints* keys, int vectors) {
    Ints least = keys[0];
    for (int i = 1; i < vectors; ++i) least = min(least, keys[i]);
    const Ints above = splat(1 - lane_max(-least));
    for (int i = 0;; ++i) {
        if (const uint32_t found = lanes_below(keys[i], above)) {
            return i * kLanes + __builtin_ctz(found);
        }
    }
}

// `vectors` is a multiple of 4 here and below.
RRC_INLINE int count_below(const Ints* keys, int vectors, int32_t bound) {
    Ints counts[4] = {};
    for (int i = 0; i < vectors; i += 4) {
        RRC_UNROLL
        for (int k = 0; k < 4; ++k)
            counts[k] = count_if_below(counts[k], keys[i + k], splat(bound));
    }
    return lane_sum(counts[0] + counts[1] + counts[2] + counts[3]);
}

// Moves `bound` until from `wanted` to `wanted + spare` keys lie below it. Fewer do only if many
// keys equal the bound. A neighbour's bound is a good start.
RRC_STEP void find_bound(const Ints* keys, int vectors, int wanted, int spare, int32_t& bound) {
    int64_t low = 0, high = kInfinityBits, step = 3 << 19, probe = bound;
    bool has_low = false, has_high = false;
    while (true) {
        bound = int32_t(probe);
        const int count = count_below(keys, vectors, bound);
        if (count >= wanted && count <= wanted + spare) return;
        if (count < wanted) {
            low = probe, has_low = true;
        } else {
            high = probe, has_high = true;
        }
        if (high - low <= 1) {
            bound = int32_t(low);
            return;
        }
        if (has_low && has_high) {
            probe = (low + high) / 2;
        } else {
            probe = count < wanted ? min(low + step, high) : max(high - step, low);
            step *= 2;
        }
    }
}

// For each mask of up to eight lanes, the numbers of those that are set, then how many there are.
struct SetLanes {
    uint8_t numbers[256][8] = {}, counts[256] = {};

    constexpr SetLanes() {
        for (int mask = 0; mask < 256; ++mask) {
            for (int lane = 0; lane < 8; ++lane) {
                if (mask >> lane & 1) numbers[mask][counts[mask]++] = lane;
            }
        }
    }
};
[[maybe_unused]] constexpr SetLanes kSetLanes;

// Stores a whole vector that begins with the indices of the set lanes, and returns their number.
RRC_INLINE int store_set_lanes(int32_t* target, uint32_t mask, Ints first) {
#if defined(__AVX512F__)
    store(target, _mm512_maskz_compress_epi32(mask, __m512i(first + lane_numbers())));
    return __builtin_popcount(mask);
#elif defined(__AVX2__)
    store(target, first + Ints(_mm256_cvtepu8_epi32(_mm_loadu_si64(kSetLanes.numbers[mask]))));
    return __builtin_popcount(mask);
#else
    const uint8_t* numbers = kSetLanes.numbers[mask];
    store(target, first + Ints{numbers[0], numbers[1], numbers[2], numbers[3]});
    return kSetLanes.counts[mask];
#endif
}

RRC_STEP void collect_below(const Ints* keys, int vectors, int32_t bound, Candidates& found) {
    int count = 0;
    Ints first{};
    for (int i = 0; i < vectors; i += 4) {
        RRC_UNROLL
        for (int k = 0; k < 4; ++k, first += kLanes) {
            const uint32_t below = lanes_below(keys[i + k], splat(bound));
            count += store_set_lanes(found.indices + count, below, first);
        }
    }
    const int32_t* flat = reinterpret_cast<const int32_t*>(keys);
    for (int i = 0; i < count; ++i) found.keys[i] = flat[found.indices[i]];
    found.count = count;
}

// Each candidate's rank is the number of those that come before it, which needs no branches.
RRC_STEP void sort_candidates(Candidates& found, Candidates& sorted) {
    store(found.keys + found.count, splat(kInfinityBits));
    for (int first = 0; first < found.count; first += kLanes) {
        const Ints keys = load<Ints>(found.keys + first), or_equal = keys + 1;
        const int own = min(kLanes, found.count - first);
        Ints ranks{};
#pragma GCC unroll 4
        for (int j = 0; j < first; ++j)
            ranks = count_if_below(ranks, splat(found.keys[j]), or_equal);
        RRC_UNROLL
        for (int j = 0; j < kLanes; ++j) {
            ranks =
                count_if_below(ranks, splat(found.keys[first + j]), keys - (lane_numbers() > j));
        }
#pragma GCC unroll 4
        for (int j = first + kLanes; j < found.count; ++j) {
            ranks = count_if_below(ranks, splat(found.keys[j]), keys);
        }
        int32_t rank_of[kLanes];
        store(rank_of, ranks);
        for (int lane = 0; lane < own; ++lane) {
            sorted.keys[rank_of[lane]] = found.keys[first + lane];
            sorted.indices[rank_of[lane]] = found.indices[first + lane];
        }
    }
    sorted.count = found.count;
}

// At least `wanted` keys must be below kInfinityBits.
void select_smallest(const Ints* keys, int vectors, int wanted, int32_t& bound,
                     Candidates& sorted) {
    Candidates found;
    find_bound(keys, vectors, wanted, kLooseSpare, bound);
    collect_below(keys, vectors, bound, sorted);
    for (int k = 0; k < 4; ++k)
        store(sorted.keys + sorted.count + k * kLanes, splat(kInfinityBits));
    const Ints* loose = reinterpret_cast<const Ints*>(sorted.keys);
    const int loose_vectors = round_up(ceil_div(sorted.count, kLanes), 4);
    if (sorted.count > wanted) find_bound(loose, loose_vectors, wanted, kTightSpare, bound);
    collect_below(loose, loose_vectors, bound, found);
    for (int i = 0; i < found.count; ++i) found.indices[i] = sorted.indices[found.indices[i]];
    const int32_t* flat = reinterpret_cast<const int32_t*>(keys);
    for (int i = 0; found.count < wanted && i < vectors * kLanes; ++i) {
        if (flat[i] != bound) continue;
        found.keys[found.count] = bound;
        found.indices[found.count++] = i;
    }
    sort_candidates(found, sorted);
}

}  // namespace
}  // namespace rrc
