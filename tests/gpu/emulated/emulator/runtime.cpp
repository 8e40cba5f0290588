// A SIMT emulator: a fibre per thread, one block at a time, in shuffled order.
//
// Kernels are compiled with GCC's thread and undefined-behaviour sanitizers, but the hooks that
// those call are defined here. So every load and store is checked against the launch's arrays and
// shared memory, and a race is found whether or not it changed the result.
#include "runtime.h"

#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <map>
#include <numeric>
#include <random>
#include <string>
#include <utility>
#include <vector>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

constexpr int kWarpSize = 32, kMostThreads = 1024;
constexpr size_t kStackBytes = 1 << 16, kMostShared = 227 << 10, kSharedGuard = 1 << 16;

alignas(16) char shared_memory[kMostShared + kSharedGuard];

namespace emulator {
namespace {

struct Region {
    uintptr_t begin, size;
};

// The fields of `Counts` in __init__.py.
struct Counts {
    int64_t multiply_adds, shared_bytes, global_bytes, atomics, barriers, warp_accesses, chain;
};

struct Fibre {
    jmp_buf context;
    std::vector<char> stack;
    bool started, runnable;
    Meeting meeting;  // `none` once the thread has ended
    unsigned value, result;
    int lane_xor, line;
    const char* function;
    int64_t accesses;  // since the last barrier
};

// Who last touched a word of shared memory, and after which barrier.
constexpr int kSeveral = -1, kAtomic = -2;
struct Shadow {
    uint64_t written, read;
    int writer, reader;
};

Fibre fibres[kMostThreads];
Fibre* fibre;
Shadow shadows[kMostShared / 4];
jmp_buf scheduler, launcher;
std::mt19937 generator;
uint64_t epoch, block_epoch;
unsigned thread, block, threads, blocks;
size_t shared_size;
std::vector<Region> regions;
void (*kernel)(void**);
void** arguments;
Counts counts;
std::map<const char*, int64_t> chain_by_function;
std::string message;

[[noreturn]] void fail(const char* what) {
    message = std::string(what) + " (block " + std::to_string(block) + ", thread " + std::to_string(thread);
    if (fibre->function) message += std::string(", last met in ") + fibre->function + ":" + std::to_string(fibre->line);
    message += ")";
    for (Fibre& each : fibres) each.started = false;
    _longjmp(launcher, 1);
}

enum class Access { read, write, atomic };

template <Access Kind>
inline void check_shared(size_t offset, size_t size) {
    if (offset + size > shared_size) fail("out of range in shared memory");
    counts.shared_bytes += size;
    const int self = Kind == Access::atomic ? kAtomic : int(thread);
    for (Shadow *word = shadows + offset / 4, *end = shadows + (offset + size + 3) / 4; word < end; ++word) {
        if (word->written == epoch && word->writer != self) fail("race: no barrier since another thread's write");
        if (Kind != Access::write && word->written < block_epoch) fail("read of shared memory that was never written");
        if (Kind == Access::read) {
            word->reader = word->read == epoch && word->reader != self ? kSeveral : self;
            word->read = epoch;
        } else {
            if (word->read == epoch && word->reader != self) fail("race: no barrier since another thread's read");
            word->writer = self, word->written = epoch;
        }
    }
}

template <Access Kind>
inline void check(const void* pointer, size_t size) {
    const uintptr_t address = uintptr_t(pointer);
    if (!fibre || address - uintptr_t(fibre->stack.data()) < kStackBytes) return;
    ++fibre->accesses;
    const size_t offset = address - uintptr_t(shared_memory);
    if (offset < sizeof shared_memory) return check_shared<Kind>(offset, size);
    for (const Region& region : regions) {
        if (address - region.begin < region.size && address - region.begin + size <= region.size) {
            Kind == Access::atomic ? ++counts.atomics : counts.global_bytes += size;
            return;
        }
    }
    fail("out of range: the address is in none of the kernel's arrays");
}

void suspend() {
    if (!_setjmp(fibre->context)) _longjmp(scheduler, 1);
}

void run_fibre() {
    for (;;) {
        kernel(arguments);
        fibre->meeting = Meeting::none, fibre->line = 0, fibre->function = "the kernel's end";
        suspend();
    }
}

// ucontext only starts a fibre, because its switches make a system call each.
[[gnu::noinline]] void resume(unsigned index) {
    thread = index, fibre = fibres + index;
    fibre->runnable = false;
    if (_setjmp(scheduler)) return;
    if (fibre->started) _longjmp(fibre->context, 1);
    fibre->started = true;
    fibre->stack.resize(kStackBytes);
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {.ss_sp = fibre->stack.data(), .ss_flags = 0, .ss_size = kStackBytes};
    makecontext(&context, run_fibre, 0);
    setcontext(&context);
}

void require_together(const Fibre* first, int count) {
    for (const Fibre* other = first; other < first + count; ++other) {
        if (other->meeting != first->meeting || other->line != first->line) {
            fail("divergence: threads wait at different places, or some have ended");
        }
    }
}

bool release_warp(Fibre* lanes) {
    require_together(lanes, kWarpSize);
    if (lanes->meeting != Meeting::ballot && lanes->meeting != Meeting::shuffle) return false;
    unsigned ballot = 0;
    for (int lane = 0; lane < kWarpSize; ++lane) ballot |= (lanes[lane].value & 1) << lane;
    for (int lane = 0; lane < kWarpSize; ++lane) {
        Fibre& own = lanes[lane];
        own.result = own.meeting == Meeting::ballot ? ballot : lanes[(lane ^ own.lane_xor) % kWarpSize].value;
        own.runnable = true, ++own.accesses;
    }
    return true;
}

// A warp issues as many accesses as its busiest lane, and the block waits for its busiest warp.
void count_accesses() {
    int64_t longest = 0;
    for (unsigned first = 0; first < threads; first += kWarpSize) {
        int64_t busiest = 0;
        for (int lane = 0; lane < kWarpSize; ++lane) busiest = std::max(busiest, std::exchange(fibres[first + lane].accesses, 0));
        counts.warp_accesses += busiest;
        longest = std::max(longest, busiest);
    }
    counts.chain += longest;
    chain_by_function[fibres->function] += longest;
}

void run_block() {
    block_epoch = ++epoch;
    std::memset(shared_memory, 0xff, shared_size);
    static std::vector<unsigned> order;
    order.resize(threads);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), generator);
    for (unsigned i = 0; i < threads; ++i) fibres[i].runnable = true, fibres[i].function = nullptr, fibres[i].accesses = 0;
    for (;;) {
        for (unsigned index : order) {
            if (fibres[index].runnable) resume(index);
        }
        std::reverse(order.begin(), order.end());
        bool released = false;
        for (unsigned first = 0; first < threads; first += kWarpSize) released |= release_warp(fibres + first);
        if (released) continue;
        require_together(fibres, threads);
        count_accesses();
        if (fibres->meeting == Meeting::none) return;
        unsigned total = 0;
        for (unsigned i = 0; i < threads; ++i) total += fibres[i].value;
        for (unsigned i = 0; i < threads; ++i) fibres[i].result = total, fibres[i].runnable = true;
        ++epoch, ++counts.barriers;
    }
}

// CuPy compiles every kernel to flush denormals.
struct FlushDenormals {
#ifdef __x86_64__
    unsigned saved = _mm_getcsr();
    FlushDenormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushDenormals() { _mm_setcsr(saved); }
#endif
};

template <class T>
T add(T* address, T value) {
    check<Access::atomic>(address, sizeof(T));
    return std::exchange(*address, *address + value);
}

}  // namespace

Index thread_index() { return {thread}; }
Index block_index() { return {block}; }
Index block_size() { return {threads}; }
Index grid_size() { return {blocks}; }

unsigned meet(Meeting kind, unsigned mask, unsigned value, int lane_xor, const char* function, int line) {
    if (mask != ~0u) fail("only whole warps can meet");
    fibre->meeting = kind, fibre->value = value, fibre->lane_xor = lane_xor;
    fibre->function = function, fibre->line = line;
    suspend();
    return fibre->result;
}

float multiply_add(float a, float b, float c) { return ++counts.multiply_adds, __builtin_fmaf(a, b, c); }
int atomic_add(int* address, int value) { return add(address, value); }
unsigned long long atomic_add(unsigned long long* address, unsigned long long value) { return add(address, value); }

extern "C" {

// Returns whether the kernel ran to its end. `report` then has the chain by function, else the fault.
bool launch(void (*entry)(void**), void** values, unsigned grid, unsigned block_threads, size_t shared_bytes,
            const Region* arrays, int array_count, Counts* result) {
    kernel = entry, arguments = values, blocks = grid, threads = block_threads, shared_size = shared_bytes;
    regions.assign(arrays, arrays + array_count);
    counts = {}, chain_by_function.clear(), message.clear();
    static std::vector<unsigned> order;
    order.resize(blocks);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), generator);
    [[maybe_unused]] const FlushDenormals flush;
    if (_setjmp(launcher)) return fibre = nullptr, false;
    for (unsigned index : order) block = index, run_block();
    for (const auto& [function, chain] : chain_by_function) message += std::string(function) + "=" + std::to_string(chain) + "\n";
    *result = counts;
    return fibre = nullptr, true;
}

const char* report() { return message.c_str(); }

void __tsan_init() {}
void __tsan_read_range(void* address, size_t size) { check<Access::read>(address, size); }
void __tsan_write_range(void* address, size_t size) { check<Access::write>(address, size); }
#define ACCESS_HOOKS(size)                                                            \
    void __tsan_read##size(void* address) { check<Access::read>(address, size); }     \
    void __tsan_write##size(void* address) { check<Access::write>(address, size); }
ACCESS_HOOKS(1) ACCESS_HOOKS(2) ACCESS_HOOKS(4) ACCESS_HOOKS(8) ACCESS_HOOKS(16)

#define UNDEFINED(name) void __ubsan_handle_##name##_abort() { fail("undefined behaviour: " #name); }
UNDEFINED(add_overflow) UNDEFINED(sub_overflow) UNDEFINED(mul_overflow) UNDEFINED(negate_overflow)
UNDEFINED(divrem_overflow) UNDEFINED(shift_out_of_bounds) UNDEFINED(out_of_bounds)
UNDEFINED(float_cast_overflow) UNDEFINED(type_mismatch_v1)

}  // extern "C"
}  // namespace emulator
