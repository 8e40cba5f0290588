// The largest eigenvalues of a tridiagonal matrix, by bisection. All lanes take the same steps.
#pragma once

#include "tridiagonal.h"

namespace rrc {
namespace {

// Below this, a float32 Gram matrix holds only rounding errors.
constexpr float kLeastEigenvalue = kTrace / (1 << 24);
// Halvings of the 24 octaves above it: a relative error of 2e-4, which inverse iteration squares.
constexpr int kHalvings = 16;

// The number of eigenvalues above each bound, from the signs of the leading minors.
template <int Count>
RRC_INLINE void count_above(const Tridiagonal& t, const Floats (&bounds)[Count],
                            Ints (&counts)[Count]) {
    Floats minor[Count], previous[Count];
    RRC_UNROLL
    for (int k = 0; k < Count; ++k)
        minor[k] = splat(1.0f), previous[k] = Floats{}, counts[k] = Ints{};
    for (int first = 0;; first += 8) {
        const int end = min(first + 8, t.size);
#pragma GCC unroll 2
        for (int i = first; i < end; ++i) {
            const Floats diagonal = t.diagonal[i], squared = t.squared[i];
            RRC_UNROLL
            for (int k = 0; k < Count; ++k) {
                const Floats next = (bounds[k] - diagonal) * minor[k] - squared * previous[k];
                counts[k] -= (Ints(next) ^ Ints(minor[k])) >> 31;
                previous[k] = minor[k], minor[k] = next;
            }
        }
        if (end == t.size) return;
        RRC_UNROLL
        for (int k = 0; k < Count; ++k) {
            const Ints exponent =
                max(Ints(minor[k]) & kInfinityBits, Ints(previous[k]) & kInfinityBits);
            const Floats rescale = Floats((254 << 23) - exponent);
            minor[k] *= rescale, previous[k] *= rescale;
        }
    }
}

Ints count_above(const Tridiagonal& t, Floats bound) {
    Ints counts[1];
    count_above<1>(t, {min(max(bound, splat(kLeastEigenvalue)), splat(2 * kTrace))}, counts);
    return counts[0];
}

// Fills `values`, in descending order and in whole blocks. Negligible ones are given as 0.
// A float's bits grow with its logarithm, so halving those gives a relative precision.
RRC_STEP void largest_eigenvalues(const Tridiagonal& t, int wanted, Floats* values) {
    const Ints least = Ints(splat(kLeastEigenvalue));
    const int32_t range = 24 << 23;
    // The first probes would be the same for every eigenvalue, so they are shared.
    constexpr int kSharedHalvings = 4;
    constexpr int32_t kProbes = 1 << kSharedHalvings;
    Ints above_probe[kProbes / kVectorBlock][kVectorBlock];
    for (int block = 0; block < kProbes / kVectorBlock; ++block) {
        Floats probes[kVectorBlock];
        for (int k = 0; k < kVectorBlock; ++k) {
            probes[k] = Floats(least + (block * kVectorBlock + k) * (range / kProbes));
        }
        count_above(t, probes, above_probe[block]);
    }
    for (int first = 0; first < wanted; first += kVectorBlock) {
        Ints low[kVectorBlock];
        for (int k = 0; k < kVectorBlock; ++k) {
            Ints probes_below{};
            for (const auto& block : above_probe) {
                for (Ints count : block)
                    probes_below = count_if_below(probes_below, splat(first + k), count);
            }
            low[k] = least + (probes_below - 1) * (range / kProbes);
        }
        int32_t step = range / kProbes / 2;
        for (int halving = kSharedHalvings; halving < kHalvings; ++halving, step /= 2) {
            Floats middles[kVectorBlock];
            Ints counts[kVectorBlock];
            RRC_UNROLL
            for (int k = 0; k < kVectorBlock; ++k) middles[k] = Floats(low[k] + step);
            count_above(t, middles, counts);
            RRC_UNROLL
            for (int k = 0; k < kVectorBlock; ++k) {
                low[k] = counts[k] > first + k ? Ints(middles[k]) : low[k];
            }
        }
        for (int k = 0; k < kVectorBlock; ++k) {
            values[first + k] = low[k] < least ? Floats{} : Floats(low[k] + step);
        }
    }
}

}  // namespace
}  // namespace rrc
