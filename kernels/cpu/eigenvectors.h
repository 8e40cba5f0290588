// Eigenvectors of a tridiagonal matrix for known eigenvalues, by inverse iteration.
#pragma once

#include "eigenvalues.h"

namespace rrc {
namespace {

// Different starts give equal eigenvalues independent vectors.
struct Starts {
    float values[4 * kMaxGroupSize + 3 * kVectorBlock] = {};

    constexpr Starts() {
        uint32_t state = 1;
        for (float& value : values) {
            state = state * 1664525u + 1013904223u;
            value = (state >> 31 ? 1 : -1) * (0.5f + (state >> 12 & 0xffff) / 65536.0f);
        }
    }
};
constexpr Starts kStarts;

// T − shift = L·D·Lᵀ for one entry of one vector.
struct Factor {
    Floats multiplier, inverse_pivot;
};
using FactorRow = Factor[kVectorBlock];

template <int Count>
RRC_INLINE void factorise(const Tridiagonal& t, const Floats* eigenvalues, FactorRow* factors) {
    Floats shifts[Count], inverse[Count] = {};
    RRC_UNROLL
    for (int k = 0; k < Count; ++k) shifts[k] = max(eigenvalues[k], splat(kLeastEigenvalue));
    for (int i = 0; i < t.size; ++i) {
        RRC_UNROLL
        for (int k = 0; k < Count; ++k) {
            const Floats multiplier = t.coupling[i] * inverse[k];
            const Floats pivot = t.diagonal[i] - shifts[k] - multiplier * t.coupling[i];
            const Floats least_pivot = 1e-6f * shifts[k];
            inverse[k] = reciprocal(abs(pivot) > least_pivot ? pivot : least_pivot);
            // The factor keeps the solutions near unit length.
            factors[i][k] = {multiplier, inverse[k] * least_pivot * 100.0f};
        }
    }
}

// Solves for `Count` vectors in place, with the factors from number `first` on.
template <int Count>
RRC_INLINE void solve(int size, const FactorRow* factors, int first, Floats* vectors, Index pitch) {
    Floats carried[Count] = {};
    for (int i = 0; i < size; ++i) {
        RRC_UNROLL
        for (int k = 0; k < Count; ++k) {
            const Factor& factor = factors[i][first + k];
            carried[k] = vectors[k * pitch + i] - factor.multiplier * carried[k];
            vectors[k * pitch + i] = carried[k] * factor.inverse_pivot;
        }
    }
    RRC_UNROLL
    for (int k = 0; k < Count; ++k) carried[k] = vectors[k * pitch + size - 1];
    for (int i = size - 2; i >= 0; --i) {
        RRC_UNROLL
        for (int k = 0; k < Count; ++k) {
            carried[k] = vectors[k * pitch + i] - factors[i + 1][first + k].multiplier * carried[k];
            vectors[k * pitch + i] = carried[k];
        }
    }
}

// Makes row k a unit vector, orthogonal to the earlier rows whose eigenvalues are close; the others
// are orthogonal already. Returns whether some lane lost most of its digits on the way.
bool orthonormalise(const Matrix& vectors, const Floats* eigenvalues, int k) {
    Floats* vector = &vectors.at(k, 0);
    const int size = vectors.columns;
    const Floats close =
        eigenvalues[k] > 0 ? 1.03f * eigenvalues[k] + 32 * kLeastEigenvalue : Floats{};
    Floats removed{};
    for (int j = k - 1; j >= 0 && lanes_below(eigenvalues[j], close); --j) {
        const Floats* earlier = &vectors.at(j, 0);
        const Floats overlap = dot(vector, earlier, size);
        for (int i = 0; i < size; ++i) vector[i] -= overlap * earlier[i];
        removed += overlap * overlap;
    }
    const Floats energy = dot(vector, vector, size);
    const Ints usable = (eigenvalues[k] > 0) & (energy > 1e-36f) & (energy < 1e36f);
    const Floats scale = reciprocal(sqrt(energy));
    for (int i = 0; i < size; ++i) vector[i] = Floats(Ints(vector[i] * scale) & usable);
    return lanes_below(Ints(energy), Ints(1e-3f * removed) & usable);
}

// Fills the rows of `vectors`. An eigenvalue of 0 gets a zero vector.
RRC_STEP void inverse_iteration(const Tridiagonal& t, const Floats* eigenvalues,
                                const Matrix vectors) {
    FactorRow* factors = scratch<FactorRow>(Slot::factors, t.size);
    const Index pitch = vectors.row_step;
    for_each_part<kVectorBlock>(vectors.rows, [&](auto length, int first) {
        Floats* block = &vectors.at(first, 0);
        for (int k = 0; k < length.value; ++k) {
            const float* start = kStarts.values + 3 * (first + k);
            for (int i = 0; i < t.size; ++i) block[k * pitch + i] = splat(start[i]);
        }
        factorise<length.value>(t, eigenvalues + first, factors);
        for (int round = 0; round < 2; ++round)
            solve<length.value>(t.size, factors, 0, block, pitch);
        for (int k = 0; k < length.value; ++k) {
            for (int retry = 0; orthonormalise(vectors, eigenvalues, first + k) && retry < 3;
                 ++retry) {
                solve<1>(t.size, factors, k, block + k * pitch, pitch);
            }
        }
    });
}

// The Gram matrix's eigenvectors for the first `count` eigenvalues, one per row.
Matrix eigenvectors(const Tridiagonal& t, const Floats* eigenvalues, int count) {
    const Matrix vectors = scratch_matrix(Slot::vectors, count, t.size);
    inverse_iteration(t, eigenvalues, vectors);
    for_each_part<kVectorBlock>(count, [&](auto length, int first) {
        reflect_back<length.value>(t, &vectors.at(first, 0), vectors.row_step);
    });
    return vectors;
}

}  // namespace
}  // namespace rrc
