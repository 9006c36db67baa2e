// When a kernel must return.
#pragma once

#include <chrono>

namespace cvsap {

class Limit {
public:
    // Another thread may set `stop`, which must outlast the limit.
    Limit(const int *stop, double seconds) : stop_(stop), seconds_(seconds), start_(Clock::now()) {}

    // The share of the allowed time that has passed.
    double used() const {
        if (__atomic_load_n(stop_, __ATOMIC_RELAXED) || seconds_ <= 0) return 1;
        return std::chrono::duration<double>(Clock::now() - start_).count() / seconds_;
    }
    bool reached() const { return used() >= 1; }
    Limit share(double part) const { return {stop_, seconds_ * part}; }

private:
    using Clock = std::chrono::steady_clock;
    const int *stop_;
    double seconds_;
    Clock::time_point start_;
};

}  // namespace cvsap
