// Interprets the programs of backends/formulas.py, so that no formula needs a kernel of its own.
#include "common.cuh"
#include "elements.cuh"

enum Operation {
    kOperand, kConstant, kAdd, kSubtract, kMultiply, kDivide, kMinimum, kMaximum, kFmin, kFmax,
    kLess, kLessEqual, kEqual, kWhere, kAbs, kSqrt, kExp, kLog, kRint
};
enum Kind { kFloat32, kFloat64, kUint8, kUint16, kInt16, kInt32 };

// A layout is a kind, the side of a cell, and the steps along four axes.
constexpr int kLayoutLength = 6;

__device__ inline long long place_of(const long long* layout, int plane, int frame, int y, int x) {
    const int cell = int(layout[1]);
    if (cell > 1) y /= cell, x /= cell;
    return plane * layout[2] + frame * layout[3] + y * layout[4] + x * layout[5];
}

__device__ inline float read_element(const void* array, int kind, long long place) {
    if (kind == kFloat32) return static_cast<const float*>(array)[place];
    if (kind == kFloat64) return float(static_cast<const double*>(array)[place]);
    if (kind == kUint8) return static_cast<const unsigned char*>(array)[place];
    if (kind == kUint16) return static_cast<const unsigned short*>(array)[place];
    if (kind == kInt16) return static_cast<const short*>(array)[place];
    return float(static_cast<const int*>(array)[place]);
}

__device__ inline void write_element(void* array, int kind, long long place, float value) {
    if (kind == kFloat32) {
        static_cast<float*>(array)[place] = value;
    } else if (kind == kUint8) {
        static_cast<unsigned char*>(array)[place] = (unsigned char)int(value);
    } else if (kind == kInt32) {
        static_cast<int*>(array)[place] = int(value);
    } else {
        static_cast<unsigned short*>(array)[place] = (unsigned short)int(value);
    }
}

__device__ inline float binary(int operation, float a, float b) {
    if (operation == kAdd) return a + b;
    if (operation == kSubtract) return a - b;
    if (operation == kMultiply) return a * b;
    if (operation == kDivide) return a / b;
    if (operation == kMinimum) return a < b || a != a ? a : b;
    if (operation == kMaximum) return a > b || a != a ? a : b;
    if (operation == kFmin) return fminf(a, b);
    if (operation == kFmax) return fmaxf(a, b);
    return operation == kLess ? a < b : operation == kLessEqual ? a <= b : a == b;
}

__device__ inline float unary(int operation, float a) {
    if (operation == kAbs) return fabsf(a);
    if (operation == kSqrt) return sqrtf(a);
    return operation == kExp ? expf(a) : operation == kLog ? logf(a) : rintf(a);
}

using Array = const void*;

// The result's layout comes first. It may be an operand too, so nothing is `__restrict__`.
extern "C" __global__ void __launch_bounds__(256)
formula(const int* code, int length, const float* constants, const long long* layouts, int planes, int frames,
        int height, int width, void* result, Array o0, Array o1, Array o2, Array o3, Array o4, Array o5,
        Array o6, Array o7) {
    // An array that is indexed at run time would spill, so the registers are in shared memory.
    float* registers = reinterpret_cast<float*>(shared_memory) + threadIdx.x;
    const int pitch = blockDim.x, area = height * width;
    for (long long i = first_element(); i < (long long)planes * frames * area; i += element_step()) {
        const int layer = int(i / area), place = int(i - (long long)layer * area);
        const int plane = layer / frames, frame = layer % frames, y = place / width, x = place % width;
        float value = 0;
#pragma unroll 1
        for (const int* step = code; step < code + 5 * length; step += 5) {
            const int operation = step[0], a = step[2];
            if (operation == kOperand) {
                const long long* layout = layouts + (a + 1) * kLayoutLength;
                const Array array = a < 4 ? (a < 2 ? (a ? o1 : o0) : (a == 2 ? o2 : o3))
                                          : (a < 6 ? (a == 4 ? o4 : o5) : (a == 6 ? o6 : o7));
                value = read_element(array, int(layout[0]), place_of(layout, plane, frame, y, x));
            } else if (operation == kConstant) {
                value = constants[a];
            } else if (operation == kWhere) {
                value = registers[(registers[a * pitch] != 0 ? step[3] : step[4]) * pitch];
            } else if (operation < kWhere) {
                value = binary(operation, registers[a * pitch], registers[step[3] * pitch]);
            } else {
                value = unary(operation, registers[a * pitch]);
            }
            registers[step[1] * pitch] = value;
        }
        write_element(result, int(layouts[0]), place_of(layouts, plane, frame, y, x), value);
    }
}
