// The largest eigenvalues of a tridiagonal matrix, by bisection. All lanes take the same steps.
#pragma once

#include "tridiagonal.h"

namespace rrc {
namespace {

// Below this, a float32 Gram matrix holds only rounding errors.
constexpr float kLeastEigenvalue = kTrace / (1 << 24);
// In the last places of a float: a relative error of 2e-4, which inverse iteration squares.
constexpr int32_t kResolution = 3 << 10;

// The number of eigenvalues above each bound, from the signs of the leading minors.
template <int Count>
RRC_INLINE void count_above(const Tridiagonal& t, const Floats (&bounds)[Count], Ints* above) {
    Floats minor[Count], previous[Count];
    Ints counts[Count];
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
        if (end == t.size) break;
        RRC_UNROLL
        for (int k = 0; k < Count; ++k) {
            const Ints exponent =
                max(Ints(minor[k]) & kInfinityBits, Ints(previous[k]) & kInfinityBits);
            const Floats rescale = Floats((254 << 23) - exponent);
            minor[k] *= rescale, previous[k] *= rescale;
        }
    }
    RRC_UNROLL
    for (int k = 0; k < Count; ++k) above[k] = counts[k];
}

Ints count_above(const Tridiagonal& t, Floats bound) {
    Ints counts[1];
    count_above<1>(t, {min(max(bound, splat(kLeastEigenvalue)), splat(2 * kTrace))}, counts);
    return counts[0];
}

// Fills `values`, in descending order. Those under `floor`, and negligible ones, are given as 0.
// A float's bits grow with its logarithm, so halving those gives a relative precision.
RRC_STEP void largest_eigenvalues(const Tridiagonal& t, int wanted, Floats floor, Floats* values) {
    const Ints least = Ints(min(max(floor, splat(kLeastEigenvalue)), splat(kTrace / 2)));
    // The first probes would be the same for every eigenvalue, so they are shared.
    const int shared = wanted <= 4 ? 2 : wanted <= 8 ? 3 : 4, probes = 1 << shared;
    const Ints spacing = ((Ints(splat(kTrace)) - least) >> shared) + 1;
    Ints above_probe[16];
    for (int first = 0; first < probes; first += kVectorBlock) {
        Floats bounds[kVectorBlock];
        for (int k = 0; k < kVectorBlock; ++k) bounds[k] = Floats(least + (first + k) * spacing);
        count_above(t, bounds, above_probe + first);
    }
    const int32_t widest = lane_max(spacing);
    for_each_part<kVectorBlock>(wanted, [&](auto length, int first) {
        constexpr int kCount = length.value;
        Ints low[kCount], width = spacing;
        for (int k = 0; k < kCount; ++k) {
            Ints probes_below{};
            for (int i = 0; i < probes; ++i)
                probes_below = count_if_below(probes_below, splat(first + k), above_probe[i]);
            low[k] = least + (probes_below - 1) * spacing;
        }
        for (int32_t left = widest; left > kResolution; left /= 2) {
            width = (width + 1) >> 1;
            Floats middles[kCount];
            Ints counts[kCount];
            RRC_UNROLL
            for (int k = 0; k < kCount; ++k) middles[k] = Floats(low[k] + width);
            count_above(t, middles, counts);
            RRC_UNROLL
            for (int k = 0; k < kCount; ++k) low[k] += (counts[k] > first + k) & width;
        }
        for (int k = 0; k < kCount; ++k) {
            const Ints is_found = above_probe[0] > first + k;
            values[first + k] = Floats((max(low[k], least) + (width >> 1)) & is_found);
        }
    });
}

}  // namespace
}  // namespace rrc
