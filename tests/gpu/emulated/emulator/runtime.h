// What the emulator's runtime offers to a kernel that was compiled for the CPU.
#pragma once

namespace emulator {

struct Index {
    unsigned x;
};

// None of these changes while a thread runs.
[[gnu::const]] Index thread_index();
[[gnu::const]] Index block_index();
[[gnu::const]] Index block_size();
[[gnu::const]] Index grid_size();

enum class Meeting { none, barrier, ballot, shuffle };

// Suspends the thread until its block (for a barrier) or its warp has come to the same line.
unsigned meet(Meeting kind, unsigned mask, unsigned value, int lane_xor, const char* function, int line);

float multiply_add(float a, float b, float c);
int atomic_add(int* address, int value);
unsigned long long atomic_add(unsigned long long* address, unsigned long long value);

}  // namespace emulator
