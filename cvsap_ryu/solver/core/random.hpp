// SplitMix64. The standard distributions differ between libraries, and a seed should not.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace cvsap {

class Random {
public:
    explicit Random(uint64_t seed) : state_(seed) {}

    int below(int bound) { return ((next() >> 32) * bound) >> 32; }
    double unit() { return ((next() >> 11) + 1) * 0x1p-53; }  // In (0, 1].
    int pick(const std::vector<int> &items) { return items[below(items.size())]; }
    void shuffle(std::vector<int> &items) {
        for (int size = items.size(); size > 1; --size)
            std::swap(items[size - 1], items[below(size)]);
    }

private:
    uint64_t next() {
        uint64_t bits = state_ += 0x9e3779b97f4a7c15;
        bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
        bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
        return bits ^ (bits >> 31);
    }
    uint64_t state_;
};

}  // namespace cvsap
