// The part of CUDA C++ that the kernels use, for the CPU. This is included before each kernel.
#pragma once

#include <utility>

#include "runtime.h"

#define __global__
#define __device__
#define __shared__
#define __launch_bounds__(...)
#define threadIdx emulator::thread_index()
#define blockIdx emulator::block_index()
#define blockDim emulator::block_size()
#define gridDim emulator::grid_size()

#define MEET(kind, mask, value, lane_xor) \
    emulator::meet(emulator::Meeting::kind, mask, value, lane_xor, __func__, __LINE__)
#define __syncthreads() void(MEET(barrier, ~0u, 0, 0))
#define __syncthreads_count(predicate) int(MEET(barrier, ~0u, bool(predicate), 0))
#define __ballot_sync(mask, predicate) MEET(ballot, mask, bool(predicate), 0)
#define __shfl_xor_sync(mask, value, lane_xor) emulator::shuffle(mask, value, lane_xor, __func__, __LINE__)

#define atomicAdd emulator::atomic_add
#define fmaf emulator::multiply_add
#define sqrtf __builtin_sqrtf
#define rint __builtin_rint
#define rintf __builtin_rintf
#define logf __builtin_logf
#define expf __builtin_expf
#define tanhf __builtin_tanhf
#define fabsf __builtin_fabsf
#define fminf __builtin_fminf
#define fmaxf __builtin_fmaxf
#define copysignf __builtin_copysignf
#define __popc __builtin_popcount

struct alignas(16) int4 {
    int x, y, z, w;
};
struct alignas(16) float4 {
    float x, y, z, w;
};

template <class T> T min(T a, T b) { return b < a ? b : a; }
template <class T> T max(T a, T b) { return a < b ? b : a; }
inline unsigned __float_as_uint(float value) { return __builtin_bit_cast(unsigned, value); }
inline float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline long long __float2ll_rn(float value) { return (long long)__builtin_rintf(value); }
inline float rsqrtf(float value) { return 1 / sqrtf(value); }
// The hardware's reciprocal may be a last place off.
inline float __fdividef(float a, float b) { return __uint_as_float(__float_as_uint(a / b) ^ 1); }

namespace emulator {

inline float shuffle(unsigned mask, float value, int lane_xor, const char* function, int line) {
    return __uint_as_float(meet(Meeting::shuffle, mask, __float_as_uint(value), lane_xor, function, line));
}

// A shuffle moves 32 bits, so a wider value takes two.
inline unsigned long long shuffle(unsigned mask, unsigned long long value, int lane_xor, const char* function, int line) {
    const unsigned long long high = meet(Meeting::shuffle, mask, unsigned(value >> 32), lane_xor, function, line);
    return high << 32 | meet(Meeting::shuffle, mask, unsigned(value), lane_xor, function, line);
}

// NumPy's character for each type. A pointer's comes after a star.
template <class T> constexpr char kCode = 0;
template <> inline constexpr char kCode<bool> = '?';
template <> inline constexpr char kCode<void> = 'V';
template <> inline constexpr char kCode<long long> = 'l';
template <> inline constexpr char kCode<short> = 'h';
template <> inline constexpr char kCode<int> = 'i';
template <> inline constexpr char kCode<float> = 'f';
template <> inline constexpr char kCode<double> = 'd';
template <> inline constexpr char kCode<unsigned long long> = 'Q';
template <class T> constexpr char kCode<T*> = kCode<T>;
template <class T> constexpr char kCode<const T*> = kCode<T>;

template <class... Parameters>
void describe(void (*)(Parameters...), char* text) {
    ((*text++ = std::is_pointer_v<Parameters> ? '*' : ' ', *text++ = kCode<Parameters>), ...);
}

template <class... Parameters, std::size_t... Numbers>
[[gnu::no_sanitize_thread]] void call(void (*kernel)(Parameters...), void** arguments,
                                      std::index_sequence<Numbers...>) {
    kernel(*static_cast<Parameters*>(arguments[Numbers])...);
}

template <class... Parameters>
void call(void (*kernel)(Parameters...), void** arguments) {
    call(kernel, arguments, std::index_sequence_for<Parameters...>());
}

}  // namespace emulator

// Variadic, because a template's arguments have commas.
#define EXPORT_KERNEL(...)                                                                  \
    extern "C" void describe_kernel(char* text) { emulator::describe(__VA_ARGS__, text); }  \
    extern "C" void run_thread(void** arguments) { emulator::call(__VA_ARGS__, arguments); }
