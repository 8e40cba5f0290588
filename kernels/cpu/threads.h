// Threads and scratch memory. The standard library stays behind this header: its inline functions,
// if compiled for AVX-512, could be picked by the linker for the baseline too.
#pragma once

#include <cstddef>

namespace rrc {

// Runs task(context, 0 … count − 1) on up to `workers` threads, with denormals flushed.
void run_tasks(int count, int workers, void (*task)(const void*, int), const void* context);

template <class Task>
static void parallel_for(int count, int workers, const Task& task) {
    auto call = [](const void* context, int index) { (*static_cast<const Task*>(context))(index); };
    run_tasks(count, workers, call, &task);
}

enum class Slot {
    window,
    moments,
    distances,
    factors_by_place,
    candidates,
    offsets,
    weights,
    group,
    mean,
    reference,
    gram,
    tridiagonal,
    spectrum,
    gains,
    places,
    grams,
    vectors,
    factors,
    coefficients,
    tile_offsets,
    tile_sums,
    line,
    steps,
    count
};

// This thread's buffer for `slot`, aligned for any vector. It holds whatever was left in it.
void* scratch_bytes(Slot slot, std::size_t bytes);

template <class T>
static T* scratch(Slot slot, std::size_t count) {
    return static_cast<T*>(scratch_bytes(slot, count * sizeof(T)));
}

}  // namespace rrc
