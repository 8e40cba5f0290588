// Squared distances from a reference patch to all candidates, vectorised along x.
//
// With a′ the reference less its mean, and d pixels in a patch,
//     ‖a − b‖² = ‖a′‖² + ‖b − mean(b)‖² + d·(mean(a) − mean(b))² − 2·a′·b.
// That is one multiply-add per pixel, and unlike ‖a‖² + ‖b‖² − 2·a·b it stays precise on bright,
// flat ground. Where there are few candidates, the moments would cost more than they save, and the
// differences are squared as they are.
#pragma once

#include "tile.h"

namespace rrc {
namespace {

constexpr int kSearchRows = kManyRegisters ? 16 : 8, kFewSearchRows = 7;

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

// A reference patch: its place in the tile, and if its moments are used, −2·a′ and those.
struct Reference {
    const float* pixels;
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
void deepen_moments(float* means, float* energies, Index count, Index area, int pixels, int depth) {
    for (Index i = 0; i < count; i += kLanes) {
        Floats mean{}, energy{};
        for (int z = 0; z < depth; ++z) mean += load(means + i + z * area);
        mean *= 1.0f / depth;
        for (int z = 0; z < depth; ++z) {
            const Floats step = load(means + i + z * area) - mean;
            energy += load(energies + i + z * area) + step * step * float(pixels);
        }
        store(means + i, mean), store(energies + i, energy);
    }
}

// Of the patches within the tile's frames from `front` to `back`: along rows, then down columns.
// The tile is one long line here; what wraps around is never used.
template <int P>
RRC_STEP PatchMoments patch_moments(const float* pixels, const Tile& tile, int front, int back,
                                    int depth) {
    const Index pitch = tile.pitch, area = tile.area(), start = front * area, stop = back * area;
    const Index size = tile.volume() + kSearchRows * pitch + 2 * kLanes;
    float* means = scratch<float>(Slot::moments, 2 * size);
    float* energies = means + size;
    Floats mean, energy;
    for (Index i = start; i < stop + kLanes; i += kLanes) {
        line_moments<P>(pixels + i, 1, mean, energy);
        store(means + i, mean), store(energies + i, energy);
    }
    for (Index i = start; i < stop - (P - 1) * pitch; i += kLanes) {
        line_moments<P>(means + i, pitch, mean, energy);
        energy *= float(P);
        RRC_UNROLL
        for (int k = 0; k < P; ++k) energy += load(energies + i + k * pitch);
        store(means + i, mean), store(energies + i, energy);
    }
    const Index count = stop - start - (depth - 1) * area;
    if (depth > 1) deepen_moments(means + start, energies + start, count, area, P * P, depth);
    return {pixels, means, energies, pitch, area};
}

// The second centring takes out the rounding error of the first.
template <int P>
RRC_STEP void centre_reference(const PatchMoments& patch, int depth, Reference& reference) {
    const float mean = reference.mean = *patch.means;
    reference.energy = *patch.energies;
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

// Compares `Height` rows of a square with `Rows` rows of candidates, and adds the products or the
// squared differences. Each load serves up to `Height` of those.
template <bool Direct, int P, int Height, int Rows>
RRC_INLINE void compare_rows(const float* square, const float* candidates, Index pitch,
                             Floats (&sums)[Rows]) {
#pragma GCC unroll 1
    for (int x = 0; x < P; ++x) {
        Floats column[Height];
        RRC_UNROLL
        for (int y = 0; y < Height; ++y) column[y] = splat(square[y * (Direct ? pitch : P) + x]);
        const float* source = candidates + x;
        RRC_UNROLL
        for (int y = 0; y < Rows + Height - 1; ++y, source += pitch) {
            RRC_ONE_POINTER(source);
            Floats pixels = load(source);
            RRC_KEEP_IN_REGISTER(pixels);
            RRC_UNROLL
            for (int row = 0; row < Rows; ++row) {
                if (y < row || y - row >= Height) continue;
                const Floats step = pixels - column[y - row];
                sums[row] += Direct ? step * step : pixels * column[y - row];
            }
        }
    }
}

// The same for a whole P×P square, in as few parts as leave everything in registers.
template <bool Direct, int P, int Left = P, int Rows>
RRC_INLINE void compare_square(const float* square, const float* candidates, Index pitch,
                               Floats (&sums)[Rows]) {
    constexpr int kFree = (kManyRegisters ? 31 : 15) - Rows - Direct;
    constexpr int kHeight = ceil_div(Left, ceil_div(Left, kFree));
    compare_rows<Direct, P, kHeight>(square, candidates, pitch, sums);
    if constexpr (kHeight < Left) {
        compare_square<Direct, P, Left - kHeight>(square + kHeight * (Direct ? pitch : P),
                                                  candidates + kHeight * pitch, pitch, sums);
    }
}

// Fills `keys` with the distances' bits, which order as integers, in whole blocks of rows.
template <bool Direct, int P, int Rows>
RRC_STEP void patch_distances(const PatchMoments& first, int rows, int columns,
                              const Reference& reference, Factors factors, Ints* keys) {
    const Index pitch = first.pitch;
    const int vectors = ceil_div(columns, kLanes), depth = reference.depth;
    for (int top = 0; top < rows; top += Rows) {
        for (int vector = 0; vector < vectors; ++vector) {
            const PatchMoments block = first.from(top * pitch + vector * kLanes);
            Floats sums[Rows];
            RRC_UNROLL
            for (Floats& sum : sums) sum = Direct ? Floats{} : splat(reference.energy);
#pragma GCC unroll 1
            for (int z = 0; z < depth; ++z) {
                const float* square =
                    Direct ? reference.pixels + z * block.area : reference.centred + z * P * P;
                compare_square<Direct, P>(square, block.pixels + z * block.area, pitch, sums);
            }
            const Floats own_mean = splat(reference.mean);
            const Floats pixels = splat(float(depth * P * P));
            const Ints least = (lane_numbers() + vector * kLanes >= columns) & kInfinityBits;
            const float *means = block.means, *energies = block.energies;
            const float* factor = factors.first + top * factors.pitch + vector * kLanes;
            Ints* key = keys + top * vectors + vector;
            RRC_UNROLL
            for (int row = 0; row < Rows; ++row, means += pitch, energies += pitch,
                     factor += factors.pitch, key += vectors) {
                Floats sum = sums[row];
                if constexpr (!Direct) {
                    RRC_ONE_POINTER(means);
                    const Floats step = load(means) - own_mean;
                    sum = (sum + load(energies)) + step * step * pixels;
                }
                // The cap keeps a pixel that is not finite from leaving a group short.
                *key = max(min(Ints(sum * load(factor)), splat(kInfinityBits - 1)), least);
            }
        }
    }
}

struct DistanceKernels {
    decltype(&patch_distances<true, 1, kSearchRows>) many_rows, few_rows;
};

template <bool Direct>
DistanceKernels distance_kernels(int patch_size) {
    DistanceKernels kernels;
    with_constant<kMaxPatchSize>(patch_size, [&](auto p) {
        constexpr int kRows = Direct ? 8 : kSearchRows;
        kernels = {patch_distances<Direct, p.value, kRows>,
                   patch_distances<Direct, p.value, kFewSearchRows>};
    });
    return kernels;
}

}  // namespace
}  // namespace rrc
