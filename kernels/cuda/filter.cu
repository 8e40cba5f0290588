// The fused solver: a block gathers, shrinks and aggregates one group at a time in shared memory.
// It needs a thread for each row of the Gram matrix, which is formed on the group's shorter side.
#include "eigenvectors.cuh"
#include "geometry.cuh"
#include "patches.cuh"
#include "threshold.cuh"

struct Workspace {
    Matrix gram;  // then its reflectors, then the gains Z·diag(s/δ)·Zᵀ
    Matrix slab;  // or the eigenvectors Z
    int slab_rows;
    float2* entries;
    float *reflector, *product, *eigenvalues, *reference_spectrum;

    __device__ Workspace(SharedArena& arena, int size) : slab_rows(size + kVectorsAtOnce) {
        const int pitch = pitch_for(size);
        gram = {arena.take<float>(4 * quads_in(size) * pitch), pitch};
        slab = {arena.take<float>(slab_rows * pitch), pitch};
        entries = arena.take<float2>(size);
        reflector = arena.take<float>(size);
        product = arena.take<float>(size);
        eigenvalues = arena.take<float>(size);
        reference_spectrum = arena.take<float>(size);
    }

    // Reduces the Gram matrix of a pixels × patches matrix, whose slabs `fill` provides.
    template <class Fill>
    __device__ Tridiagonal reduce(int pixels, int patches, Fill fill) const {
        for (int first = 0; first < max(pixels, patches); first += slab_rows) {
            const Slab part(slab, slab_rows, pixels, patches, first);
            fill(part);
            gram_matrix(slab, part.rows, part.size, first > 0, gram);
        }
        return tridiagonalise(gram, min(pixels, patches), entries, reflector, product);
    }
};

// Finds ψ, and returns how many of its values are not 0. Thread k alone touches value k.
__device__ inline int reference_spectrum(const Workspace& work, const Group& group, const float* weights,
                                         int columns, float gain) {
    const Tridiagonal t = work.reduce(group.pixels, columns,
                                      [&](const Slab& slab) { reference_matrix(group, weights, columns, slab); });
    const int count = count_above(t, kLeastEigenvalueBits), k = threadIdx.x;
    largest_eigenvalues(t, count, work.eigenvalues);
    if (k < count) work.reference_spectrum[k] = gain * sqrtf(work.eigenvalues[k] * t.unit);
    return count;
}

// Leaves Z·diag(s/δ)·Zᵀ in `work.gram`. Only the vectors that can survive are computed.
__device__ inline void shrink_group(const Workspace& work, const Group& group, const Threshold& threshold,
                                    int referenced) {
    const Tridiagonal t = work.reduce(group.pixels, group.patches, [&](const Slab& slab) { gather(group, slab); });
    const int count = max(min(referenced, count_above(t, kLeastEigenvalueBits)),
                          count_above(t, threshold.cut_off_bits(t.unit)));
    largest_eigenvalues(t, count, work.eigenvalues);
    eigenvectors(t, work.eigenvalues, count, work.slab, work.product);
    reflect_back(t, work.slab, count);
    const int k = threadIdx.x;
    if (k < count) {
        const float value = sqrtf(work.eigenvalues[k] * t.unit);
        const float shrunk = threshold.shrink(value, k < referenced ? work.reference_spectrum[k] : 0.0f);
        scale_row(work.slab.row(k), quads_in(t.size), sqrtf(fmaxf(shrunk, 0) / value));
    }
    __syncthreads();
    gram_matrix(work.slab, count, t.size, false, work.gram);
}

// `counts` takes the number of patches at each corner of each frame. It is null for every plane but one.
extern "C" __global__ void __launch_bounds__(128, 5)
filter(const bool* condition, const float* __restrict__ plane, int height, int width,
       const int* __restrict__ all_positions, const float* __restrict__ all_weights,
       const float* __restrict__ sigma, int group_count, int patch_size, int patch_depth, int group_size,
       int rule, float shrinkage, int reference_columns, float reference_gain, int centred,
       const float* __restrict__ window, Sum* sums, int* counts) {
    if (skipped(condition)) return;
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
        for (int patch = threadIdx.x; patch < group_size; patch += blockDim.x) {
            const int position = positions[patch] = all_positions[(long long)index * group_size + patch];
            if (has_reference) weights[patch] = all_weights[(long long)index * group_size + patch];
            if (!counts) continue;
#pragma unroll 1
            for (int layer = 0; layer < patch_depth; ++layer) atomicAdd(counts + position + layer * shape.area(), 1);
        }
        __syncthreads();
        mean_patch(group, centred);
        const int referenced =
            has_reference ? reference_spectrum(work, group, weights, reference_columns, reference_gain) : 0;
        shrink_group(work, group, Threshold(rule, shrinkage, sigma[index], pixels, group_size), referenced);
        for (int first = 0; first < max(pixels, group_size); first += work.slab_rows) {
            const Slab slab(work.slab, work.slab_rows, pixels, group_size, first);
            gather(group, slab);
            aggregate(group, slab, work.gram, window, sums);
        }
    }
}
