// What crosses the C boundary. solver/kernels.py mirrors each struct.
#pragma once

#include <chrono>
#include <cstdint>
#include <exception>
#include <vector>

namespace cvsap {

struct GraphView {
    int node_count, arc_count;
    const int *tail, *head;
    const double *weight;
};

// See solver/network.py for the meaning of each array.
struct NetworkView {
    GraphView graph;
    int pool_count, terminal_count, member_count;
    const int *pool, *pool_capacity, *member_node, *member_capacity;
    const double *member_cost;
};

struct LimitView {
    const int *stop;  // Another thread sets it.
    double seconds;
};

class Limit {
public:
    explicit Limit(const LimitView &view) : view_(view), start_(Clock::now()) {}

    // The share of the allowed time that has passed.
    double used() const {
        if (__atomic_load_n(view_.stop, __ATOMIC_RELAXED) || view_.seconds <= 0) return 1;
        return std::chrono::duration<double>(Clock::now() - start_).count() / view_.seconds;
    }
    bool reached() const { return used() >= 1; }

private:
    using Clock = std::chrono::steady_clock;
    LimitView view_;
    Clock::time_point start_;
};

// A kernel's answer: a sequence of arrays, each stored as its length and then its items.
class Reply {
public:
    void clear() { data_.assign(1, 0); }
    template <class Items>
    void add(const Items &items) {
        data_.push_back(items.size());
        data_.insert(data_.end(), items.begin(), items.end());
    }
    void add_number(double number) { add(std::vector<double>{number}); }
    // Two arrays: where each list starts (and the last one ends), and all their items.
    void add_lists(const std::vector<std::vector<int>> &lists) {
        std::vector<int> starts{0}, items;
        for (const auto &list : lists) {
            items.insert(items.end(), list.begin(), list.end());
            starts.push_back(items.size());
        }
        add(starts);
        add(items);
    }
    const double *finish() {
        data_[0] = data_.size();
        return data_.data();
    }

private:
    std::vector<double> data_;
};

// The answer lasts until this thread calls the same kernel again. Null means out of memory.
template <class Kernel>
const double *answer(Kernel kernel) noexcept {
    thread_local Reply reply;
    try {
        reply.clear();
        kernel(reply);
        return reply.finish();
    } catch (const std::exception &) {
        return nullptr;
    }
}

}  // namespace cvsap
