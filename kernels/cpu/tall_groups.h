// Groups with far fewer patches than pixels. Each patch is packed into whole vectors, so nothing is
// transposed but the small Gram matrix, and a group pays for its own rank only.
#pragma once

#include <type_traits>

#include "shrink.h"
#include "tile.h"

namespace rrc {
namespace {

// The most vectors of a patch that are worked on at a time, alone and beside other patches.
constexpr int kWidestPart = 8, kBlockWidth = 4;

// Adjacent pixels of a patch's row. They move in the narrowest vector that holds `Count`.
template <int Count>
struct PatchRun {
    std::conditional_t<(Count > 4), Octet, std::conditional_t<(Count > 1), Quad, float>> values;

    RRC_INLINE explicit PatchRun(const float* source) {
        __builtin_memcpy(&values, source, sizeof values);
    }

    // What lies beyond the `Count` is copied too.
    RRC_INLINE void copy_to(float* target) const {
        __builtin_memcpy(target, &values, sizeof values);
    }

    RRC_INLINE void add_to(float* target) {
        if constexpr (Count * sizeof(float) < sizeof values) {
            decltype(values < values) kept{};
            for (int x = 0; x < Count; ++x) kept[x] = -1;
            values = decltype(values)(decltype(kept)(values) & kept);
        }
        values += PatchRun(target).values;
        copy_to(target);
    }
};

// A run's excess is overwritten by the next row.
template <int P>
RRC_STEP void pack_patches(const float* pixels, const Tile& tile, const int32_t* places,
                           const GroupShape& shape, Floats* rows, Index row_pitch) {
    const Index pitch = tile.pitch, area = tile.area();
    for (int j = 0, count = shape.group_size, depth = shape.patch_depth; j < count; ++j) {
        float* target = reinterpret_cast<float*>(rows + j * row_pitch);
        for (int z = 0; z < depth; ++z) {
            const float* source = pixels + places[j] + z * area;
            RRC_UNROLL
            for (int y = 0; y < P; ++y, source += pitch, target += P) {
                PatchRun<P>(source).copy_to(target);
                if constexpr (P > kRun) PatchRun<P - kRun>(source + kRun).copy_to(target + kRun);
            }
        }
    }
}

// Patch j of a group that waits to be added to the sums is at rows + j·pitch.
struct Result {
    const Floats* rows;
    Index pitch;
    const int32_t* places;
};

// The groups take turns: a group's patches overlap, and a load would wait for the last store.
template <int P>
RRC_STEP void add_patches(float* sums, const Tile& tile, const GroupShape& shape,
                          const Result* results, int count) {
    const Index pitch = tile.pitch, area = tile.area();
    for (int j = 0, patches = shape.group_size, depth = shape.patch_depth; j < patches; ++j) {
        for (const Result* result = results; result < results + count; ++result) {
            auto source = reinterpret_cast<const float*>(result->rows + j * result->pitch);
            for (int z = 0; z < depth; ++z) {
                float* target = sums + result->places[j] + z * area;
                RRC_UNROLL
                for (int y = 0; y < P; ++y, source += P, target += pitch) {
                    PatchRun<P>(source).add_to(target);
                    if constexpr (P > kRun) PatchRun<P - kRun>(source + kRun).add_to(target + kRun);
                }
            }
        }
    }
}

// Takes `share` of the rows' sum out of each, keeps that in `mean`, and returns the squares left.
template <int Width>
RRC_STEP Floats centre_part(Floats* rows, Index pitch, int count, float share, Floats* mean) {
    Floats sums[Width] = {}, squares[4] = {};
    const Floats* const end = rows + count * pitch;
    for (const Floats* row = rows; row < end; row += pitch) {
        RRC_UNROLL
        for (int i = 0; i < Width; ++i) sums[i] += row[i];
    }
    RRC_UNROLL
    for (int i = 0; i < Width; ++i) mean[i] = sums[i] *= share;
    for (Floats* row = rows; row < end; row += pitch) {
        RRC_UNROLL
        for (int i = 0; i < Width; ++i) {
            Floats value = row[i] -= sums[i];
            squares[i % 4] += value * value;
            RRC_KEEP_IN_REGISTER(squares[i % 4]);
        }
    }
    return (squares[0] + squares[1]) + (squares[2] + squares[3]);
}

// A lane's matrix of factors. The steps count floats.
struct LaneMatrix {
    const float* values;
    Index row_step, column_step;
};

// Adds the product of `Rows` rows of the factors with `count` rows of vectors.
template <int Rows, int Width>
RRC_INLINE void add_product(LaneMatrix factors, const Floats* rows, Index pitch, int count,
                            Floats (&sums)[Rows][Width]) {
    const float* column = factors.values;
    do {
        Floats down[Rows];
        RRC_UNROLL
        for (int k = 0; k < Rows; ++k) down[k] = splat(column[k * factors.row_step]);
        RRC_UNROLL
        for (int i = 0; i < Width; ++i) {
            Floats across = rows[i];
            if constexpr (Rows > 1) {
                RRC_KEEP_IN_REGISTER(across);
            }
            RRC_UNROLL
            for (int k = 0; k < Rows; ++k) sums[k][i] += down[k] * across;
        }
        column += factors.column_step, rows += pitch;
    } while (--count);
}

// The products of `Rows` patches with four others. Of a block on the diagonal, only the lower half.
template <int Rows, bool OnDiagonal>
RRC_INLINE void gram_block(const Floats* left, const Floats* right, Index pitch, int vectors,
                           float* block, Index block_pitch) {
    Floats sums[Rows][4] = {};
    for (int v = 0; v < vectors; ++v) {
        Floats across[4];
        RRC_UNROLL
        for (int j = 0; j < 4; ++j) {
            across[j] = right[j * pitch + v];
            RRC_KEEP_IN_REGISTER(across[j]);
        }
        RRC_UNROLL
        for (int i = 0; i < Rows; ++i) {
            Floats down = OnDiagonal ? across[i] : left[i * pitch + v];
            if constexpr (!OnDiagonal) {
                RRC_KEEP_IN_REGISTER(down);
            }
            RRC_UNROLL
            for (int j = 0; j < (OnDiagonal ? i + 1 : 4); ++j) sums[i][j] += down * across[j];
        }
    }
    RRC_UNROLL
    for (int i = 0; i < Rows; ++i) {
        store(block + i * block_pitch, lane_sums(sums[i][0], sums[i][1], sums[i][2], sums[i][3]));
    }
}

// The lower triangle of the patches' products, in whole blocks of four.
RRC_STEP void patch_gram(const Floats* rows, Index pitch, int vectors, int side, float* gram) {
    constexpr int kRows = kManyRegisters ? 4 : 2;
    for (int top = 0; top < side; top += 4) {
        const Floats* own = rows + top * pitch;
        for (int left = 0; left < top; left += 4) {
            for (int i = 0; i < 4; i += kRows) {
                gram_block<kRows, false>(own + i * pitch, rows + left * pitch, pitch, vectors,
                                         gram + (top + i) * side + left, side);
            }
        }
        gram_block<4, true>(own, own, pitch, vectors, gram + top * side + top, side);
    }
}

// Takes a tile's groups in one plane. Those in which something may survive wait for a lane each.
class TallGroups {
public:
    // With more patches than four to a vector of pixels, summing their products' lanes costs more.
    static bool suit(const FilterJob& job) {
        return job.shape.group_size * kLanes <= 4 * job.shape.pixels() &&
               (!job.weights || job.shrinkage.reference_columns == 1);
    }

    TallGroups(const FilterJob& job, const Tile& tile)
        : job(job),
          tile(tile),
          patches(job.shape.group_size),
          side(round_up(patches, 4)),
          vectors(ceil_div(job.shape.pixels(), kLanes)),
          pitch(ceil_div(job.shape.pixels() + kRun - 1, kLanes)),
          groups(scratch<Floats>(Slot::group, kLanes * side * pitch)),
          means(scratch<Floats>(Slot::mean, (kTile * kTile + 1) * pitch)),
          window(means + kTile * kTile * pitch),
          basis(scratch<Floats>(Slot::coefficients, patches * kBlockWidth)),
          grams(scratch<float>(Slot::grams, kLanes * side * side)) {
        const int size = job.shape.patch_size;
        float* weight = reinterpret_cast<float*>(window);
        for (int row = 0; row < job.shape.patch_depth * size; ++row) {
            for (int x = 0; x < size; ++x) *weight++ = job.window[row % size] * job.window[x];
        }
        with_constant<kMaxPatchSize>(
            size, [&](auto p) { pack = pack_patches<p.value>, add = add_patches<p.value>; });
    }

    // Returns the singular vectors that were used.
    int64_t filter(const TileGroups& listed, int plane, const float* pixels, float* sums) {
        const int count = listed.count;
        Floats sigmas[kTile * kTile / kLanes], cut_offs[kTile * kTile / kLanes];
        for (int i = 0; i * kLanes < count; ++i) {
            sigmas[i] = listed.sigma(job, plane, i * kLanes);
            cut_offs[i] = Threshold(job, plane, sigmas[i]).cut_off();
        }
        Result flat[kTile * kTile];
        int flats = 0;
        int64_t used = 0;
        for (int i = 0; i < count; ++i) {
            Floats *rows = group(waiting), *mean = means + i * pitch;
            const int32_t* own = listed.places + listed.numbers[i] * patches;
            pack(pixels, tile, own, job.shape, rows, pitch);
            Traits& found = traits[waiting] = centre(rows, listed.references[i], mean);
            found.sigma = sigmas[i / kLanes][i % kLanes];
            found.cut_off = cut_offs[i / kLanes][i % kLanes];
            const float vanishing = found.cut_off * found.cut_off;
            float* gram = grams + waiting * side * side;
            bool may_survive = job.weights || found.energy > vanishing;
            if (may_survive) patch_gram(rows, pitch, vectors, side, gram);
            if (may_survive && !job.weights)
                may_survive = eigenvalue_bound(gram, found.energy) > vanishing;
            (may_survive ? results[waiting++] : flat[flats++]) = {mean, 0, own};
            if (waiting == kLanes || (waiting && i == count - 1)) {
                used += shrink(plane);
                add(sums, tile, job.shape, results, waiting);
                waiting = 0;
            }
        }
        add(sums, tile, job.shape, flat, flats);
        return used;
    }

private:
    struct Traits {
        float energy, reference_energy, sigma, cut_off;
    };

    Floats* group(int lane) const { return groups + lane * side * pitch; }

    // Takes out the mean, which is kept under the window, and gives the energies.
    RRC_STEP Traits centre(Floats* rows, Index reference, Floats* mean) const {
        const float share = job.shrinkage.centred ? 1.0f / patches : 0.0f;
        const Index step = pitch;
        const int count = patches;
        if (job.shape.pixels() % kLanes) {
            const Ints inside = lane_numbers() < job.shape.pixels() % kLanes;
            Floats* last = rows + vectors - 1;
            for (int j = 0; j < count; ++j) last[j * step] = Floats(Ints(last[j * step]) & inside);
        }
        Floats energy{}, reference_energy{};
        for_each_part<kWidestPart>(vectors, [&](auto width, int first) {
            energy += centre_part<width.value>(rows + first, step, count, share, mean + first);
            for (int i = first; i < first + width.value; ++i) mean[i] *= window[i];
            if (!job.weights) return;
            Floats running[width.value] = {};
            add_rows(rows + first, step * kLanes, count, job.weights + reference * count, running);
            for (Floats value : running) reference_energy += value * value;
        });
        const Quad sums = lane_sums(energy, reference_energy, Floats{}, Floats{});
        return {sums[0], sums[1] * count, 0, 0};
    }

    // None of n numbers lies over √(n − 1) deviations above their mean, and the eigenvalues'
    // squares add up to the entries'. For noise, this is a quarter above the largest.
    RRC_STEP float eigenvalue_bound(const float* gram, float trace) const {
        Quad lower{};
        float diagonal = 0;
        for (int row = 0; row < patches; ++row, gram += side) {
            Quad own{};
            for (int column = 0; column <= row; column += 4)
                own += load<Quad>(gram + column) * load<Quad>(gram + column);
            lower += own, diagonal += gram[row] * gram[row];
        }
        const float squares = 2 * ((lower[0] + lower[1]) + (lower[2] + lower[3])) - diagonal;
        const float n = max(patches - job.shrinkage.centred, 1), mean = trace / n;
        return mean + __builtin_sqrtf(max(squares / n - mean * mean, 0.0f) * (n - 1));
    }

    RRC_STEP void grams_to_lanes(Floats scale, Floats* lower) const {
        int32_t starts[kLanes];
        for (int lane = 0; lane < kLanes; ++lane)
            starts[lane] = min(lane, waiting - 1) * side * side;
        for (int row = 0; row < patches; ++row) {
            for (int column = 0; column <= row; column += 4) {
                Floats run[4];
                load_short_runs(grams + row * side + column, starts, run);
                for (int i = 0; i < 4; ++i) lower[triangle(row) + column + i] = run[i] * scale;
            }
        }
    }

    // Spare lanes repeat the last group. Returns the vectors that were used.
    int shrink(int plane) {
        Floats energy, reference, sigma, cut_off;
        for (int lane = 0; lane < kLanes; ++lane) {
            const Traits& own = traits[min(lane, waiting - 1)];
            energy[lane] = own.energy, reference[lane] = own.reference_energy;
            sigma[lane] = own.sigma, cut_off[lane] = own.cut_off;
        }
        reference = job.shrinkage.reference_gain * sqrt(reference);
        auto fill = [&](Floats scale, Floats* lower) { grams_to_lanes(scale, lower); };
        const Survivors found = find_survivors(reduce(patches, energy, fill), {job, plane, sigma},
                                               cut_off, &reference, job.weights ? 1 : 0);
        Ints ranks{};
        for (int k = 0; k < found.vectors.rows; ++k)
            ranks = found.gains[k] != 0 ? splat(k + 1) : ranks;
        int used = 0;
        for (int lane = 0; lane < waiting; used += ranks[lane++]) {
            if (ranks[lane]) rebuild(lane, found, ranks[lane]);
        }
        return used;
    }

    // Replaces the group by Y·Z·diag(s/δ)·Zᵀ and its mean, under the window.
    RRC_STEP void rebuild(int lane, const Survivors& found, int rank) {
        const float* z = reinterpret_cast<const float*>(found.vectors.values) + lane;
        const Index z_pitch = found.vectors.row_step * kLanes, step = pitch;
        const int count = patches;
        const Floats* mean = results[lane].rows;
        Floats* rows = group(lane);
        Floats* const kept = basis;
        for_each_part<kBlockWidth>(vectors, [&](auto width, int first) {
            constexpr int kWidth = width.value;
            const Floats* weights = window + first;
            for_each_part<3>(rank, [&](auto height, int top) {
                Floats sums[height.value][kWidth] = {};
                add_product({z + top * z_pitch, z_pitch, kLanes}, rows + first, step, count, sums);
                RRC_UNROLL
                for (int k = 0; k < height.value; ++k) {
                    const float gain = found.gains[top + k][lane];
                    RRC_UNROLL
                    for (int i = 0; i < kWidth; ++i)
                        kept[(top + k) * kWidth + i] = sums[k][i] * gain * weights[i];
                }
            });
            for (int j = 0; j < count; j += 2) {
                Floats sums[2][kWidth];
                RRC_UNROLL
                for (int i = 0; i < kWidth; ++i) sums[0][i] = sums[1][i] = mean[first + i];
                add_product({z + j * kLanes, kLanes, z_pitch}, kept, kWidth, rank, sums);
                RRC_UNROLL
                for (int i = 0; i < kWidth; ++i) {
                    rows[j * step + first + i] = sums[0][i];
                    rows[(j + 1) * step + first + i] = sums[1][i];
                }
            }
        });
        results[lane].rows = rows, results[lane].pitch = step;
    }

    const FilterJob& job;
    const Tile& tile;
    const int patches, side, vectors;
    const Index pitch;
    Floats *const groups, *const means, *const window, *const basis;
    float* const grams;
    decltype(&pack_patches<1>) pack;
    decltype(&add_patches<1>) add;
    int waiting = 0;
    Result results[kLanes];
    Traits traits[kLanes];
};

}  // namespace
}  // namespace rrc
