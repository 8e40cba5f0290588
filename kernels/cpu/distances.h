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

constexpr int kSearchRows = kManyRegisters ? 16 : 8, kFewSearchRows = 8;

// A tile's pixels, and each patch's moments at the place of its corner.
struct PatchMoments {
    const float *pixels, *means, *energies;
    Index pitch, area;

    PatchMoments from(Index offset) const {
        return {pixels + offset, means + offset, energies + offset, pitch, area};
    }
};

// The factor on each candidate's distance. A pitch of 0 gives every row the same.
struct Factors {
    const float* first;
    Index pitch;
};

// A reference patch: −2·a′, and its moments.
struct Reference {
    float centred[kMaxPatchPixels];
    float mean, energy;
    int depth;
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

// Joins the moments of squares in successive frames into those of deep patches.
void deepen_moments(float* means, float* energies, const Tile& tile, int pixels, int depth) {
    for (Index i = 0; i < tile.volume() - (depth - 1) * tile.area(); i += kLanes) {
        Floats mean{}, energy{};
        for (int z = 0; z < depth; ++z) mean += load(means + i + z * tile.area());
        mean *= 1.0f / depth;
        for (int z = 0; z < depth; ++z) {
            const Floats step = load(means + i + z * tile.area()) - mean;
            energy += load(energies + i + z * tile.area()) + step * step * float(pixels);
        }
        store(means + i, mean), store(energies + i, energy);
    }
}

// Along rows, then down columns. The tile is one long line here; what wraps around is never used.
template <int P>
RRC_STEP PatchMoments patch_moments(const Planes& guide, const Tile& tile, int depth) {
    const float* pixels = tile.copy_pixels(guide, kSearchRows + kMaxPatchSize);
    const Index size = tile.volume() + Index(kSearchRows) * tile.pitch + 2 * kLanes;
    float* means = scratch<float>(Slot::moments, 2 * size);
    float* energies = means + size;
    Floats mean, energy;
    for (Index i = 0; i < tile.volume() + kLanes; i += kLanes) {
        line_moments<P>(pixels + i, 1, mean, energy);
        store(means + i, mean), store(energies + i, energy);
    }
    for (Index i = 0; i < tile.volume() - Index(P - 1) * tile.pitch; i += kLanes) {
        line_moments<P>(means + i, tile.pitch, mean, energy);
        energy *= float(P);
        RRC_UNROLL
        for (int k = 0; k < P; ++k) energy += load(energies + i + k * tile.pitch);
        store(means + i, mean), store(energies + i, energy);
    }
    if (depth > 1) deepen_moments(means, energies, tile, P * P, depth);
    return {pixels, means, energies, tile.pitch, tile.area()};
}

// The second centring takes out the rounding error of the first.
template <int P>
RRC_STEP void centre_reference(const PatchMoments& patch, int depth, Reference& reference) {
    const float mean = reference.mean = *patch.means;
    reference.energy = *patch.energies, reference.depth = depth;
    float excess[P] = {};
    float* centred = reference.centred;
    for (int z = 0; z < depth; ++z) {
        for (int y = 0; y < P; ++y, centred += P) {
            const float* row = patch.pixels + z * patch.area + y * patch.pitch;
            for (int x = 0; x < P; ++x) excess[x] += centred[x] = row[x] - mean;
        }
    }
    float mean_excess = 0;
    for (float column : excess) mean_excess += column * (1.0f / (depth * P * P));
    for (int i = 0; i < depth * P * P; ++i) {
        reference.centred[i] = -2 * (reference.centred[i] - mean_excess);
    }
}

// Adds the products of `Height` rows of a square with `Rows` rows of candidates. Each load serves
// up to `Height` of those.
template <int P, int Height, int Rows>
RRC_INLINE void correlate_rows(const float* square, const float* candidates, Index pitch,
                               Floats (&sums)[Rows]) {
#pragma GCC unroll 1
    for (int x = 0; x < P; ++x) {
        Floats column[Height];
        RRC_UNROLL
        for (int y = 0; y < Height; ++y) column[y] = splat(square[y * P + x]);
        const float* source = candidates + x;
        RRC_UNROLL
        for (int y = 0; y < Rows + Height - 1; ++y, source += pitch) {
            RRC_ONE_POINTER(source);
            Floats pixels = load(source);
            RRC_KEEP_IN_REGISTER(pixels);
            RRC_UNROLL
            for (int row = 0; row < Rows; ++row) {
                if (y >= row && y - row < Height) sums[row] += pixels * column[y - row];
            }
        }
    }
}

// The same for a whole P×P square, in as few parts as leave everything in registers.
template <int P, int Left = P, int Rows>
RRC_INLINE void correlate(const float* square, const float* candidates, Index pitch,
                          Floats (&sums)[Rows]) {
    constexpr int kHeight = ceil_div(Left, ceil_div(Left, (kManyRegisters ? 31 : 15) - Rows));
    correlate_rows<P, kHeight>(square, candidates, pitch, sums);
    if constexpr (kHeight < Left) {
        correlate<P, Left - kHeight>(square + kHeight * P, candidates + kHeight * pitch, pitch,
                                     sums);
    }
}

// Fills `keys` with the distances' bits, which order as integers, in whole blocks of rows.
template <int P, int Rows>
RRC_STEP void patch_distances(const PatchMoments& first, int rows, int columns,
                              const Reference& reference, Factors factors, Ints* keys) {
    const Index pitch = first.pitch;
    const int vectors = ceil_div(columns, kLanes), depth = reference.depth;
    for (int top = 0; top < rows; top += Rows) {
        for (int vector = 0; vector < vectors; ++vector) {
            const PatchMoments block = first.from(top * pitch + vector * kLanes);
            Floats sums[Rows];
            RRC_UNROLL
            for (Floats& sum : sums) sum = splat(reference.energy);
#pragma GCC unroll 1
            for (int z = 0; z < depth; ++z) {
                correlate<P>(reference.centred + z * P * P, block.pixels + z * block.area, pitch,
                             sums);
            }
            const Floats own_mean = splat(reference.mean);
            const Floats pixels = splat(float(depth * P * P));
            const Ints least = (lane_numbers() + vector * kLanes >= columns) & kInfinityBits;
            const float *means = block.means, *energies = block.energies;
            const float* factor = factors.first + top * factors.pitch + vector * kLanes;
            Ints* key = keys + top * vectors + vector;
            RRC_UNROLL
            for (int row = 0; row < Rows;
                 ++row, means += pitch, energies += pitch, factor += factors.pitch, key += vectors) {
                RRC_ONE_POINTER(means);
                const Floats step = load(means) - own_mean;
                const Floats sum = (sums[row] + load(energies)) + step * step * pixels;
                // The cap keeps a pixel that is not finite from leaving a group short.
                *key = max(min(Ints(sum * load(factor)), splat(kInfinityBits - 1)), least);
            }
        }
    }
}

struct DistanceKernels {
    decltype(&patch_moments<1>) moments;
    decltype(&centre_reference<1>) centre;
    decltype(&patch_distances<1, kSearchRows>) distances, few_distances;
};

template <int P = kMaxPatchSize>
DistanceKernels distance_kernels(int patch_size) {
    if constexpr (P > 1) {
        if (patch_size < P) return distance_kernels<P - 1>(patch_size);
    }
    return {patch_moments<P>, centre_reference<P>, patch_distances<P, kSearchRows>,
            patch_distances<P, kFewSearchRows>};
}

}  // namespace
}  // namespace rrc
