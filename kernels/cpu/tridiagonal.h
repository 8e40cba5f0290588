// Householder reduction of a Gram matrix to tridiagonal form, and the way back for vectors.
#pragma once

#include "matrix.h"

namespace rrc {
namespace {

// Gram matrices are scaled to this trace, which keeps the Sturm sequences inside float range.
constexpr float kTrace = 4096.0f;
// Eigenvectors are found up to this many at a time, to hide the latency of their recurrences.
constexpr int kVectorBlock = 4;
constexpr int kSweepRows = kManyRegisters ? 4 : 2;

struct Tridiagonal {
    int size;
    Floats unit;  // an eigenvalue times this is a squared singular value
    Floats* diagonal;
    Floats* coupling;    // entry i joins i − 1 and i
    Floats* squared;     // of the coupling, and never zero
    Floats* reflectors;  // row i of the triangle is v, where I − v·vᵀ acts on the first i entries
};

// A ← A − v·wᵀ − w·vᵀ, held back so that one sweep over A also gives the next product.
struct Update {
    const Floats* v;
    const Floats* w;
};

// Applies the update to `Rows` rows of the triangle and adds their share of A·v to `product`.
template <int Rows>
RRC_INLINE void sweep_rows(Floats* lower, int first, Update update, const Floats* v,
                           Floats* product) {
    Floats* rows[Rows];
    Floats old_v[Rows], old_w[Rows], new_v[Rows], sums[Rows];
    RRC_UNROLL
    for (int r = 0; r < Rows; ++r) {
        rows[r] = lower + triangle(first + r);
        old_v[r] = update.v[first + r], old_w[r] = update.w[first + r], new_v[r] = v[first + r];
        sums[r] = Floats{};
    }
    for (int c = 0; c < first; ++c) {
        const Floats column_v = update.v[c], column_w = update.w[c], column_new = v[c];
        Floats mirrored = product[c];
        RRC_UNROLL
        for (int r = 0; r < Rows; ++r) {
            const Floats entry = rows[r][c] - old_v[r] * column_w - old_w[r] * column_v;
            rows[r][c] = entry;
            sums[r] += entry * column_new;
            mirrored += entry * new_v[r];
        }
        product[c] = mirrored;
    }
    RRC_UNROLL
    for (int r = 0; r < Rows; ++r) {
        RRC_UNROLL
        for (int c = 0; c <= r; ++c) {
            const Floats entry = rows[r][first + c] - old_v[r] * old_w[c] - old_w[r] * old_v[c];
            rows[r][first + c] = entry;
            sums[r] += entry * new_v[c];
            if (c < r) sums[c] += entry * new_v[r];
        }
    }
    RRC_UNROLL
    for (int r = 0; r < Rows; ++r) product[first + r] = sums[r];
}

// Turns x[0 … count) into the v that reflects it onto its last axis; returns what lands there.
RRC_INLINE Floats make_reflector(Floats* x, int count) {
    const Floats energy = dot(x, x, count), last = x[count - 1];
    const Floats norm = sqrt(energy), signed_norm = with_sign_of(norm, last);
    const Floats scale = energy > 1e-24f ? reciprocal(sqrt(energy + abs(last) * norm)) : Floats{};
    for (int c = 0; c < count - 1; ++c) x[c] *= scale;
    x[count - 1] = (last + signed_norm) * scale;
    return -signed_norm;
}

RRC_STEP void tridiagonalise(const Tridiagonal& t, Floats* work) {
    Floats* lower = t.reflectors;
    Floats* w = work;
    Floats* product = work + t.size;
    for (int c = 0; c < t.size; ++c) w[c] = Floats{};
    Update update{w, w};
    for (int i = t.size - 1; i >= 0; --i) {
        Floats* v = lower + triangle(i);
        const Floats old_v = update.v[i], old_w = update.w[i];
        for (int c = 0; c <= i; ++c) v[c] = v[c] - old_v * update.w[c] - old_w * update.v[c];
        t.diagonal[i] = v[i];
        t.coupling[i] = i ? make_reflector(v, i) : Floats{};
        t.squared[i] = max(t.coupling[i] * t.coupling[i], splat(1e-12f));

        int row = 0;
        for (; row < i % kSweepRows; ++row) sweep_rows<1>(lower, row, update, v, product);
        for (; row < i; row += kSweepRows) sweep_rows<kSweepRows>(lower, row, update, v, product);
        const Floats half = 0.5f * dot(v, product, i);
        for (int c = 0; c < i; ++c) w[c] = product[c] - half * v[c];
        update = {v, w};
    }
}

// Reduces the Gram matrix that fill(scale, lower triangle) makes. `energy` is its trace unscaled.
// The result lives in this thread's scratch until the next call.
template <class Fill>
Tridiagonal reduce(int size, Floats energy, Fill fill) {
    Floats* lines = scratch<Floats>(Slot::tridiagonal, 5 * size);
    const Floats unit = max(energy, splat(1e-20f)) / kTrace;
    const Tridiagonal t{size,
                        unit,
                        lines,
                        lines + size,
                        lines + 2 * size,
                        scratch<Floats>(Slot::gram, triangle(size + kPadding))};
    fill(1.0f / unit, t.reflectors);
    tridiagonalise(t, lines + 3 * size);
    return t;
}

// The same for `a` on its smaller side.
Tridiagonal reduce_gram(const Matrix& a, Floats energy) {
    const Matrix wide = a.wide();
    return reduce(wide.rows, energy,
                  [&](Floats scale, Floats* lower) { gram_matrix(wide, scale, lower); });
}

// Turns `Count` eigenvectors of the tridiagonal matrix into the Gram matrix's.
template <int Count>
RRC_STEP void reflect_back(const Tridiagonal& t, Floats* vectors, Index pitch) {
    Floats overlaps[Count] = {};
    // Each round applies reflector i and measures the overlap with the next.
    for (int i = 0; i < t.size; ++i) {
        const Floats* v = t.reflectors + triangle(i);
        const Floats* next = t.reflectors + triangle(min(i + 1, t.size - 1));
        Floats sums[Count];
        RRC_UNROLL
        for (int k = 0; k < Count; ++k) sums[k] = next[i] * vectors[k * pitch + i];
        for (int c = 0; c < i; ++c) {
            const Floats now = v[c], then = next[c];
            RRC_UNROLL
            for (int k = 0; k < Count; ++k) {
                const Floats entry = vectors[k * pitch + c] - overlaps[k] * now;
                vectors[k * pitch + c] = entry;
                sums[k] += entry * then;
            }
        }
        RRC_UNROLL
        for (int k = 0; k < Count; ++k) overlaps[k] = sums[k];
    }
}

}  // namespace
}  // namespace rrc
