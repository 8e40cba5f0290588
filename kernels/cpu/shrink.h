// Shrinks the singular values of one group per lane. Only the vectors that survive are computed.
#pragma once

#include "eigenvectors.h"

namespace rrc {
namespace {

// The thresholds of backends/shrinkage.py.
class Threshold {
public:
    Threshold(const FilterJob& job, int plane, Floats sigma)
        : rule(job.shrinkage.rule),
          variance(sigma * sigma),
          patches(job.shape.group_size),
          rank(min(job.shape.pixels(), job.shape.group_size)) {
        const float constant = job.shrinkage.constants[plane], pixels = job.shape.pixels();
        const float root_patches = __builtin_sqrtf(patches);
        if (rule == Rule::rrc) {
            numerator = constant * 1.41421356f * variance;
        } else if (rule == Rule::wnnm) {
            numerator = constant * root_patches * variance;
        } else {
            numerator = constant * (__builtin_sqrtf(pixels) + root_patches) * sigma;
        }
    }

    Floats at(Floats residual) const {
        if (rule == Rule::nnm) return numerator;
        const bool rrc = rule == Rule::rrc;
        const Floats squared = residual * residual;
        const Floats signal = rrc ? squared * (1 / rank) - variance : squared - patches * variance;
        return numerator / (sqrt(max(signal, Floats{})) + (rrc ? 0.2f : 2.2e-16f));
    }

    Floats shrink(Floats value, Floats reference) const {
        const Floats residual = value - reference;
        return reference + with_sign_of(max(abs(residual) - at(residual), Floats{}), residual);
    }

    // Values up to this one vanish where the reference is 0. It is found bit by bit.
    Floats cut_off() const {
        Ints bits = splat(96 << 23);
        for (int32_t step = 32 << 23; step >= 1 << 18; step /= 2) {
            const Floats trial = Floats(bits + step);
            bits = trial <= at(trial) ? Ints(trial) : bits;
        }
        return Floats(bits);
    }

private:
    Rule rule;
    Floats variance, numerator;
    float patches, rank;
};

// The singular vectors that survive, one per row, and the factor s/δ on each.
struct Survivors {
    Matrix vectors;
    const Floats* gains;
};

// `reference` holds ψ, of which `referenced` values are not 0 in some lane.
Survivors find_survivors(const Tridiagonal& t, const Threshold& threshold, Floats cut_off,
                         const Floats* reference, int referenced) {
    const Floats vanishing = cut_off * cut_off / t.unit;
    const int count = max(referenced, lane_max(count_above(t, vanishing)));
    if (!count) return {};
    Floats* values = scratch<Floats>(Slot::gains, t.size);
    // A value with a reference may survive at any size, but the first is never under the mean.
    const Floats under_first = splat(referenced == 1 ? 0.99f * kTrace / t.size : 0.0f);
    largest_eigenvalues(t, count, referenced ? min(vanishing, under_first) : vanishing, values);
    const Matrix vectors = eigenvectors(t, values, count);
    for (int k = 0; k < count; ++k) {
        const Floats value = sqrt(values[k] * t.unit);
        const Floats shrunk = threshold.shrink(value, k < referenced ? reference[k] : Floats{});
        values[k] = value > 0 ? shrunk / value : Floats{};
    }
    return {vectors, values};
}

// One group per lane, with a pixel per row and a patch per column, and its reference matrix,
// which may have no columns.
struct Batch {
    Matrix group, reference;
    Floats* mean;
    Floats group_energy, reference_energy;
};

// Fills `spectrum` with ψ, and returns how many of its values are not 0 in some lane.
int reference_spectrum(const Batch& batch, float gain, Floats* spectrum) {
    if (batch.reference.columns == 1) {
        spectrum[0] = gain * sqrt(batch.reference_energy);
        return 1;
    }
    const Tridiagonal t = reduce_gram(batch.reference, batch.reference_energy);
    const int count = lane_max(count_above(t, Floats{}));
    largest_eigenvalues(t, count, Floats{}, spectrum);
    for (int k = 0; k < count; ++k) spectrum[k] = gain * sqrt(spectrum[k] * t.unit);
    return count;
}

// Replaces the group by Z·diag(s/δ)·Zᵀ·Y, and returns the number of vectors in Z. With none, the
// result is zero and the group is left as it was.
int shrink_groups(const Batch& batch, const Shrinkage& shrinkage, const Threshold& threshold) {
    const Matrix group = batch.group.wide();
    Floats* reference = scratch<Floats>(Slot::spectrum, group.rows);
    const int referenced = batch.reference.columns
                               ? reference_spectrum(batch, shrinkage.reference_gain, reference)
                               : 0;
    const Floats cut_off = threshold.cut_off();
    if (!referenced && !lanes_below(cut_off * cut_off, batch.group_energy)) return 0;
    const auto [vectors, gains] = find_survivors(reduce_gram(group, batch.group_energy), threshold,
                                                 cut_off, reference, referenced);
    if (!vectors.rows) return 0;
    const Matrix coefficients = scratch_matrix(Slot::coefficients, vectors.rows, group.columns);
    multiply(group.transposed(), vectors.transposed(), coefficients.transposed());
    for (int k = 0; k < vectors.rows; ++k) {
        for (int i = 0; i < vectors.columns; ++i) vectors.at(k, i) *= gains[k];
    }
    multiply(vectors.transposed(), coefficients, group);
    return vectors.rows;
}

}  // namespace
}  // namespace rrc
