// Squared distances from a reference patch to all candidates, vectorised along x.
//
// With a′ the reference less its mean, and d pixels in a patch,
//     ‖a − b‖² = ‖a′‖² + ‖b − mean(b)‖² + d·(mean(a) − mean(b))² − 2·a′·b.
// That is one multiply-add per pixel, and unlike ‖a‖² + ‖b‖² − 2·a·b it stays precise on bright,
// flat ground.
#pragma once

#include "tile.h"

namespace rrc {
namespace {

constexpr int kSearchRows = kManyRegisters ? 16 : 8;

// A tile's pixels, and each patch's moments at the place of its top-left corner.
struct PatchMoments {
    const float *pixels, *means, *energies;
    int pitch;

    PatchMoments from(int y, int x) const {
        const Index offset = Index(y) * pitch + x;
        return {pixels + offset, means + offset, energies + offset, pitch};
    }
};

// The mean of P values that lie `step` apart, and their summed squares about it.
template <int P>
RRC_INLINE void line_moments(const float* first, Index step, Floats& mean, Floats& energy) {
    Floats values[P];
    mean = energy = Floats{};
    RRC_UNROLL
    for (int k = 0; k < P; ++k) mean += values[k] = load(first + k * step);
    mean *= 1.0f / P;
    RRC_UNROLL
    for (int k = 0; k < P; ++k) energy += (values[k] - mean) * (values[k] - mean);
}

// Along rows, then down columns. The tile is one long line here; what wraps around is never used.
template <int P>
RRC_STEP PatchMoments patch_moments(const Planes& guide, const Tile& tile) {
    const float* pixels = tile.copy_pixels(guide, kSearchRows + kMaxPatchSize);
    const Index size = tile.area() + Index(kSearchRows) * tile.pitch + 2 * kLanes;
    float* means = scratch<float>(Slot::moments, 2 * size);
    float* energies = means + size;
    Floats mean, energy;
    for (Index i = 0; i < tile.area() + kLanes; i += kLanes) {
        line_moments<P>(pixels + i, 1, mean, energy);
        store(means + i, mean), store(energies + i, energy);
    }
    for (Index i = 0; i < tile.area() - Index(P - 1) * tile.pitch; i += kLanes) {
        line_moments<P>(means + i, tile.pitch, mean, energy);
        energy *= float(P);
        RRC_UNROLL
        for (int k = 0; k < P; ++k) energy += load(energies + i + k * tile.pitch);
        store(means + i, mean), store(energies + i, energy);
    }
    return {pixels, means, energies, tile.pitch};
}

// Writes −2·a′, column by column. The second centring takes out the rounding error of the first.
template <int P>
RRC_INLINE void centre_reference(const PatchMoments& reference, float (&centred)[P][P]) {
    float excess[P] = {};
    for (int y = 0; y < P; ++y) {
        for (int x = 0; x < P; ++x)
            excess[x] += reference.pixels[y * reference.pitch + x] - *reference.means;
    }
    float mean_excess = 0;
    for (float column : excess) mean_excess += column * (1.0f / (P * P));
    for (int y = 0; y < P; ++y) {
        for (int x = 0; x < P; ++x) {
            centred[y][x] =
                -2 * (reference.pixels[y * reference.pitch + x] - *reference.means - mean_excess);
        }
    }
}

// Fills `keys` with the distances' bits, which order as integers, in whole blocks of rows.
// Each load serves up to P candidates.
template <int P>
RRC_STEP void patch_distances(const PatchMoments& first, int rows, int columns,
                              const PatchMoments& reference, Ints* keys) {
    const Index pitch = first.pitch;
    const int vectors = ceil_div(columns, kLanes);
    float centred[P][P];
    centre_reference(reference, centred);
    const Floats own_mean = splat(*reference.means), own_energy = splat(*reference.energies);
    for (int top = 0; top < rows; top += kSearchRows) {
        for (int vector = 0; vector < vectors; ++vector) {
            const PatchMoments block = first.from(top, vector * kLanes);
            Floats sums[kSearchRows] = {};
#pragma GCC unroll 1
            for (int x = 0; x < P; ++x) {
                Floats column[P];
                RRC_UNROLL
                for (int y = 0; y < P; ++y) column[y] = splat(centred[y][x]);
                const float* source = block.pixels + x;
                RRC_UNROLL
                for (int y = 0; y < kSearchRows + P - 1; ++y, source += pitch) {
                    RRC_ONE_POINTER(source);
                    Floats pixels = load(source);
                    RRC_KEEP_IN_REGISTER(pixels);
                    RRC_UNROLL
                    for (int row = 0; row < kSearchRows; ++row) {
                        if (y >= row && y - row < P) sums[row] += pixels * column[y - row];
                    }
                }
            }
            const Ints least = (lane_numbers() + vector * kLanes >= columns) & kInfinityBits;
            const float *means = block.means, *energies = block.energies;
            Ints* key = keys + top * vectors + vector;
            RRC_UNROLL
            for (int row = 0; row < kSearchRows;
                 ++row, means += pitch, energies += pitch, key += vectors) {
                RRC_ONE_POINTER(means);
                const Floats step = load(means) - own_mean;
                const Floats sum =
                    sums[row] + (load(energies) + own_energy) + step * step * float(P * P);
                // The cap keeps a pixel that is not finite from leaving a group short.
                *key = max(min(Ints(sum), splat(kInfinityBits - 1)), least);
            }
        }
    }
}

struct DistanceKernels {
    decltype(&patch_moments<1>) moments;
    decltype(&patch_distances<1>) distances;
};

template <int P = kMaxPatchSize>
DistanceKernels distance_kernels(int patch_size) {
    if constexpr (P > 1) {
        if (patch_size < P) return distance_kernels<P - 1>(patch_size);
    }
    return {patch_moments<P>, patch_distances<P>};
}

}  // namespace
}  // namespace rrc
