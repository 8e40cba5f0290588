// The fused solver: a block gathers, shrinks and aggregates one group at a time in shared memory.
// The Gram matrix is formed on the group's shorter side. Up to 32 rows, the block is a single warp.
#include "eigenvectors.cuh"
#include "geometry.cuh"
#include "patches.cuh"
#include "threshold.cuh"

constexpr int kSpareRows = 16;  // of the slab, which inverse iteration needs beside its vectors

struct Workspace {
    Matrix gram;  // then its reflectors, then the gains Z·diag(s/δ)·Zᵀ
    Matrix slab;  // or the eigenvectors Z
    int slab_rows;
    float *diagonal, *couplings, *column, *product, *eigenvalues, *reference_spectrum;

    __device__ Workspace(SharedArena& arena, int size) : slab_rows(size / 4 * 4 + kSpareRows) {
        const int pitch = pitch_for(size);
        gram = {arena.take<float>(4 * quads_in(size) * pitch), pitch};
        slab = {arena.take<float>(slab_rows * pitch), pitch};
        diagonal = arena.take<float>(size);
        couplings = arena.take<float>(size);
        column = arena.take<float>(size);
        product = arena.take<float>(size);
        eigenvalues = arena.take<float>(size);
        reference_spectrum = arena.take<float>(size);
    }

    // Forms the Gram matrix of a pixels × patches matrix, whose slabs `fill` provides. It is yet to be reduced.
    template <class Fill>
    __device__ Tridiagonal form_gram(int pixels, int patches, Fill fill) const {
        for (int first = 0; first < max(pixels, patches); first += slab_rows) {
            const Slab part(slab, slab_rows, pixels, patches, first);
            fill(part);
            gram_matrix(slab, part.rows, part.size, first > 0, gram);
        }
        const int size = min(pixels, patches), k = threadIdx.x;
        return {diagonal, couplings, gram, size, fmaxf(sum_of_block(k < size ? gram.row(k)[k] : 0.0f, product), 1e-20f)};
    }
};

// Finds ψ, and returns how many of its values are not 0. Thread k alone touches value k.
// `energy` is that of the non-local mean, which is all that a single column needs.
__device__ inline int reference_spectrum(const Workspace& work, const Group& group, const float* weights,
                                         float energy, int columns, float gain) {
    const int k = threadIdx.x;
    if (columns == 1) {
        if (k == 0) work.reference_spectrum[0] = gain * sqrtf(energy * group.patches);
        return 1;
    }
    const Tridiagonal t = work.form_gram(group.pixels, columns,
                                         [&](const Slab& slab) { reference_matrix(group, weights, columns, slab); });
    tridiagonalise(t, work.column, work.product);
    const int count = count_above(t, kLeastEigenvalueBits);
    largest_eigenvalues(t, count, work.eigenvalues);
    if (k < count) work.reference_spectrum[k] = gain * sqrtf(work.eigenvalues[k] * t.unit);
    return count;
}

// Leaves Z·diag(s/δ)·Zᵀ in `work.gram`, or returns false if that is 0. Only the vectors that can
// survive are computed.
__device__ inline bool shrink_group(const Workspace& work, const Group& group, const Threshold& threshold,
                                    int referenced) {
    const Tridiagonal t = work.form_gram(group.pixels, group.patches, [&](const Slab& slab) { gather(group, slab); });
    const int cut_off = threshold.cut_off_bits(t.unit);
    if (!referenced && __int_as_float(cut_off) >= 1) return false;  // no eigenvalue exceeds the trace
    tridiagonalise(t, work.column, work.product);
    int count = count_above(t, cut_off);
    if (count < referenced) count = min(referenced, count_above(t, kLeastEigenvalueBits));
    if (!count) return false;
    largest_eigenvalues(t, count, work.eigenvalues);
    eigenvectors(t, work.eigenvalues, count, work.slab, work.slab_rows, work.product);
    reflect_back(t, work.slab, count);
    const int k = threadIdx.x;
    if (k < count) {
        const float value = sqrtf(work.eigenvalues[k] * t.unit);
        const float shrunk = threshold.shrink(value, k < referenced ? work.reference_spectrum[k] : 0.0f);
        scale_row(work.slab.row(k), quads_in(t.size), sqrtf(fmaxf(shrunk, 0) / value));
    }
    __syncthreads();
    gram_matrix(work.slab, count, t.size, false, work.gram);
    return true;
}

// `counts` takes the number of patches at each corner of each frame. It is null for every plane but one.
extern "C" __global__ void __launch_bounds__(512)
filter(const float* __restrict__ plane, int height, int width,
       const int* __restrict__ all_positions, const float* __restrict__ all_weights,
       const float* __restrict__ sigma, int group_count, int patch_size, int patch_depth, int group_size,
       int rule, float shrinkage, int reference_columns, float reference_gain, int centred,
       const float* __restrict__ window, Sum* sums, int* counts) {
    const Shape shape = {height, width};
    const int pixels = patch_depth * patch_size * patch_size;
    const bool has_reference = rule == kRrc && reference_gain > 0;
    SharedArena arena;
    const Workspace work(arena, min(pixels, group_size));
    int* positions = arena.take<int>(group_size);
    float* weights = arena.take<float>(group_size);
    int* offsets = arena.take<int>(pixels);
    const Group group = {plane, positions, offsets, arena.take<float>(pixels), pixels, group_size};
    for (int i = threadIdx.x; i < pixels; i += blockDim.x) offsets[i] = shape.offset(i, patch_size);

    for (int index = blockIdx.x; index < group_count; index += gridDim.x) {
        for (int patch = threadIdx.x; patch < 4 * quads_in(group_size); patch += blockDim.x) {
            const bool padding = patch >= group_size;
            const long long source = (long long)index * group_size + (padding ? 0 : patch);
            const int position = positions[patch] = all_positions[source];
            if (has_reference) weights[patch] = padding ? 0.0f : all_weights[source];
            if (!counts || padding) continue;
#pragma unroll 1
            for (int layer = 0; layer < patch_depth; ++layer) atomicAdd(counts + position + layer * shape.area(), 1);
        }
        __syncthreads();
        const float energy = sum_of_block(mean_patch(group, centred, has_reference ? weights : nullptr), work.product);
        const int referenced =
            has_reference ? reference_spectrum(work, group, weights, energy, reference_columns, reference_gain) : 0;
        const Threshold threshold(rule, shrinkage, sigma[index], pixels, group_size);
        const bool survives = shrink_group(work, group, threshold, referenced);
        for (int first = 0; first < max(pixels, group_size); first += work.slab_rows) {
            const Slab slab(work.slab, work.slab_rows, pixels, group_size, first);
            if (survives) gather(group, slab);
            aggregate(group, slab, work.gram, !survives, window, sums);
        }
    }
}
