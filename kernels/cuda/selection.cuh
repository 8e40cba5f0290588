// Keeps the nearest candidates of a block without sorting them all.
#pragma once

#include "common.cuh"

// A distance's rank above a candidate's number: keys are unique, and ties go to the lower number.
using Key = unsigned long long;
constexpr int kCandidateBits = 16;
constexpr Key kNoKey = ~0ull;
constexpr unsigned kReferenceRank = 0;
constexpr unsigned kAbsentRank = 0x7f800002u;  // behind every distance

// The bits of a float that is not negative grow with it. NaN ranks as infinity.
__device__ inline unsigned rank_of(float distance) {
    return min(__float_as_uint(distance), 0x7f800000u) + 1;
}

__device__ inline Key key_of(unsigned rank, int candidate) {
    return Key(rank) << kCandidateBits | Key(candidate);
}

__device__ inline int candidate_of(Key key) { return int(key & ((1 << kCandidateBits) - 1)); }

__device__ inline float distance_of(Key key) {
    const unsigned rank = unsigned(key >> kCandidateBits);
    return rank == kReferenceRank ? 0.0f : __uint_as_float(rank - 1);
}

// A bound that the keys of exactly `wanted` threads meet, found bit by bit. If fewer threads
// have a key, they all meet it.
__device__ inline Key bound_for(Key own, int wanted) {
    Key known = 0;
    for (Key bit = Key(1) << (30 + kCandidateBits); bit; bit >>= 1) {
        const Key probe = known | (bit - 1);
        const int count = __syncthreads_count(own <= probe);
        if (count == wanted) return probe;
        if (count < wanted) known |= bit;
    }
    return known;
}

struct Selection {
    Key* nearest;  // ascending
    Key* finalists;
    int* finalist_count;
    int size;  // at most one per thread
};

// Merges the candidates from number `first` on into `selection.nearest`.
// Each thread finds the least of its share. The m-th least of those bounds the m-th least of all,
// and so closely that few more than m finalists are left to rank.
__device__ inline void select_nearest(const Selection& selection, const unsigned* ranks, int count,
                                      int first) {
    const int thread = threadIdx.x, threads = blockDim.x;
    const Key carried = thread < min(first, selection.size) ? selection.nearest[thread] : kNoKey;
    Key least = carried;
    for (int i = thread; i < count; i += threads) least = min(least, key_of(ranks[i], first + i));
    if (thread == 0) *selection.finalist_count = 0;

    const Key bound = bound_for(least, selection.size);
    if (least <= bound) {
        if (carried <= bound) selection.finalists[atomicAdd(selection.finalist_count, 1)] = carried;
        for (int i = thread; i < count; i += threads) {
            const Key key = key_of(ranks[i], first + i);
            if (key <= bound) selection.finalists[atomicAdd(selection.finalist_count, 1)] = key;
        }
    }
    __syncthreads();

    const int finalists = *selection.finalist_count;
    for (int i = thread; i < finalists; i += threads) {
        const Key key = selection.finalists[i];
        int place = 0;
#pragma unroll 4
        for (int j = 0; j < finalists; ++j) place += selection.finalists[j] < key;
        if (place < selection.size) selection.nearest[place] = key;
    }
    __syncthreads();
}
