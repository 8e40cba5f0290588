// The shrinkage rules of backends/shrinkage.py.
#pragma once

#include "eigenvalues.cuh"

enum Rule { kRrc, kWnnm, kNnm };  // in the order of interface.RULES

class Threshold {
public:
    __device__ Threshold(int rule, float constant, float sigma, int pixels, int patches)
        : rule(rule), variance(sigma * sigma), patches(patches), rank(min(pixels, patches)) {
        numerator = rule == kRrc    ? constant * 1.41421356f * variance
                    : rule == kWnnm ? constant * sqrtf(patches) * variance
                                    : constant * (sqrtf(pixels) + sqrtf(patches)) * sigma;
    }

    __device__ float shrink(float value, float reference) const {
        const float residual = value - reference;
        return reference + copysignf(fmaxf(fabsf(residual) - at(residual), 0), residual);
    }

    // The bits of an eigenvalue, in `unit`s, up to which all vanish where the reference is 0.
    __device__ int cut_off_bits(float unit) const {
        int bits = kLeastEigenvalueBits;
        for (int step = 16 << 23; step >= 1 << 18; step /= 2) {
            const float value = sqrtf(__int_as_float(bits + step) * unit);
            if (value <= at(value)) bits += step;
        }
        return bits;
    }

private:
    __device__ float at(float residual) const {
        if (rule == kNnm) return numerator;
        const float squared = residual * residual;
        const float signal = rule == kRrc ? squared / rank - variance : squared - patches * variance;
        return numerator / (sqrtf(fmaxf(signal, 0)) + (rule == kRrc ? 0.2f : 2.2e-16f));
    }

    int rule;
    float variance, patches, rank, numerator;
};
