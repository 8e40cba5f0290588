// Householder reduction of a Gram matrix whose rows are held in registers.
#pragma once

#include "matrix.cuh"

constexpr int kRowQuads = 8;  // in one lane's registers, so a warp holds a matrix of 32×32

// Both rows are padded to whole quads with zeros.
struct Tridiagonal {
    float* diagonal;
    float* couplings;   // of each entry to the one before it
    Matrix reflectors;  // row k holds the v, of length k, of the reflection I − v·vᵀ that reduced it
    int size;
    float unit;  // the Gram matrix's trace, by which it was divided
};

// The neighbouring lanes that hold one row in their registers, `Quads` quads of it at most in each.
template <int Quads>
struct RowTeam {
    int size = 1, member, row;

    __device__ explicit RowTeam(int length) {
        while (4 * Quads * size < length) size *= 2;
        member = threadIdx.x % size, row = threadIdx.x / size;
    }

    __device__ int first_row_of_warp() const { return row & -(kWarpSize / size); }

    // Calls `visit(slot, quad's index)` for this lane's share of the first `length` entries.
    template <class Visit>
    __device__ void each_quad(int length, Visit visit) const {
#pragma unroll
        for (int slot = 0; slot < Quads; ++slot) {
            const int q = slot * size + member;
            if (4 * q >= length) break;
            visit(slot, q);
        }
    }

    __device__ float sum(float value) const { return sum_of_lanes(value, size); }
};

// Reflects the leading k×k block, given the part x of row k that lies before the diagonal.
// That is A − v·pᵀ − p·vᵀ + (vᵀp)·v·vᵀ, where p = A·v. It has one barrier.
__device__ inline void reflect(const Tridiagonal& t, int k, const RowTeam<kRowQuads>& team, float4* row, float* x,
                               float* product) {
    const int i = team.row;
    const bool warp_has_rows = team.first_row_of_warp() < k;
    float4 reflector[kRowQuads] = {};  // v, before it is scaled
    float scale = 0, own = 0, own_product = 0;
    if (warp_has_rows) {
        float energy = 0, overlap = 0;
        team.each_quad(k, [&](int slot, int q) {
            reflector[slot] = quad(x, q);
            energy = dot_add(reflector[slot], reflector[slot], energy);
        });
        energy = team.sum(energy);
        const float head = x[k - 1], coupling = -copysignf(sqrtf(energy), head);
        scale = energy > 1e-30f ? 1 / sqrtf(energy - coupling * head) : 0.0f;
        team.each_quad(k, [&](int slot, int q) {
            reflector[slot] = with_entry(reflector[slot], k - 1 - 4 * q, head - coupling);
            overlap = dot_add(reflector[slot], row[slot], overlap);
        });
        overlap = team.sum(overlap);
        if (i < k) own = scale * (i == k - 1 ? head - coupling : x[i]), own_product = scale * overlap;
        if (team.member == 0 && i < 4 * quads_in(k)) t.reflectors.row(k)[i] = own, product[i] = own_product;
        if (team.member == 0 && i == k - 1) t.couplings[k] = coupling;
    }
    __syncthreads();
    if (!warp_has_rows) return;
    float overlap = 0;
    team.each_quad(k, [&](int slot, int q) {
        const float4 p = quad(product, q);
        overlap = dot_add(reflector[slot], p, overlap);
        row[slot] = scaled_add(-own, p, row[slot]);
    });
    const float other = scale * fmaf(scale * team.sum(overlap), own, -own_product);
    team.each_quad(k, [&](int slot, int) { row[slot] = scaled_add(other, reflector[slot], row[slot]); });
}

// Fills `t` from the Gram matrix in `t.reflectors`. It starts with the last row, so that whole warps
// soon fall idle. `x` and `product` are scratch rows.
__device__ inline void tridiagonalise(const Tridiagonal& t, float* x, float* product) {
    const RowTeam<kRowQuads> team(t.size);
    const int i = team.row;
    float4 row[kRowQuads] = {};
    if (i < t.size) {
        team.each_quad(t.size, [&](int slot, int q) { row[slot] = scaled(1 / t.unit, quad(t.reflectors.row(i), q)); });
    }
    if (team.member == 0 && i < 4 * quads_in(t.size)) {
        if (i >= t.size) t.diagonal[i] = 0;
        if (i >= t.size || i == 0) t.couplings[i] = 0;
    }
#pragma unroll 1
    for (int k = t.size - 1; k >= 0; --k) {
        // By symmetry, row k is every row's entry k.
        if ((k >> 2 & (team.size - 1)) == team.member && i <= (k | 3)) {
            float4 last = {};
            team.each_quad(k + 1, [&](int slot, int) { last = row[slot]; });
            const float value = entry(last, k & 3);
            x[i] = i < k ? value : 0.0f;
            if (i == k) t.diagonal[k] = value;
        }
        __syncthreads();
        if (k) reflect(t, k, team, row, x, product);
    }
}

// Turns the first `count` rows from the tridiagonal matrix's vectors into the Gram matrix's.
__device__ inline void reflect_back(const Tridiagonal& t, Matrix vectors, int count) {
    constexpr int kQuads = 4;
    const RowTeam<kQuads> team(t.size);
    for (int first = 0; first + team.first_row_of_warp() < count; first += blockDim.x / team.size) {
        const int index = first + team.row;
        float4 vector[kQuads] = {};
        if (index < count) team.each_quad(t.size, [&](int slot, int q) { vector[slot] = quad(vectors.row(index), q); });
#pragma unroll 1
        for (int k = 1; k < t.size; ++k) {
            float4 reflector[kQuads] = {};
            float overlap = 0;
            team.each_quad(index < count ? k : 0, [&](int slot, int q) {
                reflector[slot] = quad(t.reflectors.row(k), q);
                overlap = dot_add(reflector[slot], vector[slot], overlap);
            });
            overlap = team.sum(overlap);
            team.each_quad(index < count ? k : 0,
                           [&](int slot, int) { vector[slot] = scaled_add(-overlap, reflector[slot], vector[slot]); });
        }
        if (index < count) team.each_quad(t.size, [&](int slot, int q) { quad(vectors.row(index), q) = vector[slot]; });
    }
    __syncthreads();
}
