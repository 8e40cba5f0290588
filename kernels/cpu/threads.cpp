#include "threads.h"

#if defined(_WIN32)
#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <windows.h>
#else
#include <unistd.h>
#endif

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <cstring>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <new>
#include <system_error>
#include <thread>
#include <vector>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace rrc {
namespace {

class FlushDenormals {
#if defined(__x86_64__)
    const unsigned saved = _mm_getcsr();

public:
    FlushDenormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushDenormals() { _mm_setcsr(saved); }
#elif defined(__aarch64__)
    uint64_t saved;

public:
    FlushDenormals() {
        asm volatile("mrs %0, fpcr" : "=r"(saved));
        asm volatile("msr fpcr, %0" : : "r"(saved | 1 << 24));
    }
    ~FlushDenormals() { asm volatile("msr fpcr, %0" : : "r"(saved)); }
#endif
};

// Waking a core can take as long as a small step runs, so a thread stays awake for a moment first.
template <class Condition>
void await(std::unique_lock<std::mutex>& lock, std::condition_variable& signal, Condition met) {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::milliseconds(1);
    lock.unlock();
    while (!met() && std::chrono::steady_clock::now() < deadline) std::this_thread::yield();
    lock.lock();
    signal.wait(lock, met);
}

// Helper threads that join the calling thread in its work.
class Pool {
public:
    ~Pool() {
        {
            std::lock_guard lock(mutex);
            closing = true;
        }
        wake.notify_all();
        for (auto& thread : threads) thread.join();
    }

    void run(int helpers, const std::function<void()>& shared_work) {
        grow(helpers);
        std::unique_lock lock(mutex);
        work = &shared_work;
        vacancies = helpers;
        lock.unlock();
        wake.notify_all();
        shared_work();
        lock.lock();
        vacancies = 0;
        await(lock, idle, [&] { return busy == 0; });
    }

private:
    void grow(int helpers) {
        try {
            while (int(threads.size()) < helpers) threads.emplace_back([this] { serve(); });
        } catch (const std::system_error&) {
            // A container's limit on threads: those that did start share the work.
        }
    }

    void serve() {
        std::unique_lock lock(mutex);
        while (true) {
            await(lock, wake, [&] { return closing || vacancies > 0; });
            if (closing) return;
            --vacancies;
            ++busy;
            lock.unlock();
            (*work)();
            lock.lock();
            if (--busy == 0) idle.notify_one();
        }
    }

    std::vector<std::thread> threads;
    std::mutex mutex;
    std::condition_variable wake, idle;
    const std::function<void()>* work = nullptr;
    std::atomic<int> vacancies{0}, busy{0};  // changed only under the mutex
    std::atomic<bool> closing{false};
};

#if defined(_WIN32)
// A thread's destructors run under the loader lock, where joining another thread would deadlock.
// So pools are never destroyed: each call borrows one that is idle.
void run_on_pool(int helpers, const std::function<void()>& work) {
    static auto& mutex = *new std::mutex;
    static auto& idle = *new std::vector<Pool*>;
    std::unique_lock lock(mutex);
    if (idle.empty()) idle.push_back(new Pool);
    Pool* pool = idle.back();
    idle.pop_back();
    lock.unlock();
    pool->run(helpers, work);
    lock.lock();
    idle.push_back(pool);
}
#else
// One pool per calling thread, so calls from several threads never wait for each other.
class OwnPool {
public:
    ~OwnPool() { abandon_if_forked(); }

    Pool& get() {
        abandon_if_forked();
        if (!pool) pool = std::make_unique<Pool>();
        return *pool;
    }

private:
    // A forked child has the pool's memory but none of its threads, so it must not join them.
    void abandon_if_forked() {
        if (owner != getpid()) static_cast<void>(pool.release());
        owner = getpid();
    }

    std::unique_ptr<Pool> pool;
    pid_t owner = getpid();
};

void run_on_pool(int helpers, const std::function<void()>& work) {
    thread_local OwnPool pool;
    pool.get().run(helpers, work);
}
#endif

class Buffer {
public:
    ~Buffer() { release(); }

    void* reserve(std::size_t bytes) {
#ifdef RRC_SANITIZE  // so that the address sanitizer sees every overrun
        if (bytes != size) release();
#endif
        if (bytes > size) {
            release();
            memory = std::memset(operator new(bytes, alignment), 0, bytes);
            size = bytes;
        }
        return memory;
    }

private:
    void release() {
        operator delete(memory, alignment);
        memory = nullptr;
        size = 0;
    }

    static constexpr std::align_val_t alignment{64};
    void* memory = nullptr;
    std::size_t size = 0;
};

using Buffers = std::array<Buffer, std::size_t(Slot::count)>;

Buffers& own_buffers() {
#if defined(_WIN32)
    // MinGW may free a thread_local's memory before it runs the destructor.
    static const DWORD key = FlsAlloc([](void* own) { delete static_cast<Buffers*>(own); });
    if (void* known = FlsGetValue(key)) return *static_cast<Buffers*>(known);
    auto made = std::make_unique<Buffers>();
    if (!FlsSetValue(key, made.get())) throw std::bad_alloc();
    return *made.release();
#else
    thread_local Buffers buffers;
    return buffers;
#endif
}

}  // namespace

void run_tasks(int count, int workers, void (*task)(const void*, int), const void* context) {
    std::atomic<int> next{0};
    std::atomic<bool> failed{false};
    std::exception_ptr failure;
    auto work = [&] {
        [[maybe_unused]] FlushDenormals flush;
        try {
            for (int index; !failed && (index = next++) < count;) task(context, index);
        } catch (...) {
            if (!failed.exchange(true)) failure = std::current_exception();
        }
    };
    if (int helpers = std::min(workers, count) - 1; helpers > 0) {
        run_on_pool(helpers, work);
    } else {
        work();
    }
    if (failure) std::rethrow_exception(failure);
}

void* scratch_bytes(Slot slot, std::size_t bytes) {
    return own_buffers()[int(slot)].reserve(bytes);
}

}  // namespace rrc
