// Fronts: the ways to serve something from a node, none of them both dearer and slower than
// another.
#pragma once

#include "joint/problem.hpp"

namespace cvsap::joint {

// Where a way has no arc, it is an item (`first` says which), or the ways `first` and `second`.
constexpr int kItem = -2, kJoin = -3;

struct Way {
    double cost, delay;
    int node, arc, first, second;
    int next = kNone;
    bool is_beaten = false;
};

// A list by rising cost and falling delay. Without a delay bound it has at most one way.
struct Front {
    double least = kInfinity;
    int head = kNone;
};

class Ways {
public:
    const Way &operator[](int index) const { return ways_[index]; }
    size_t size() const { return ways_.size(); }
    void clear() { ways_.clear(); }

    // Returns the new way's index, or kNone if the front has one as good.
    int add(Front &front, Way way) {
        int before = kNone, after = front.head;
        for (; after != kNone && ways_[after].cost <= way.cost; after = ways_[after].next) {
            if (ways_[after].delay <= way.delay) return kNone;
            if (ways_[after].cost == way.cost) break;
            before = after;
        }
        for (; after != kNone && ways_[after].delay >= way.delay; after = ways_[after].next)
            ways_[after].is_beaten = true;
        way.next = after;
        const int index = ways_.size();
        ways_.push_back(way);
        if (before == kNone) front = {way.cost, index};
        else ways_[before].next = index;
        return index;
    }

    // The cheapest way that takes at most `delay`.
    int cheapest(const Front &front, double delay) const {
        int index = front.head;
        while (index != kNone && ways_[index].delay > delay) index = ways_[index].next;
        return index;
    }

    // Dijkstra's algorithm towards the root, from the ways in `fronts` (one for each node).
    // `admit` sees each new way, and may refuse it. `settle` may end the search.
    template <class Admit, class Settle>
    void spread(const Request &request, const double *weight, Front *fronts, const Ints &seeds,
                Admit admit, Settle settle) {
        const Graph &graph = request.graph;
        const bool is_timed = request.is_timed();
        queue_.clear();
        for (int node : seeds)
            for (int index = fronts[node].head; index != kNone; index = ways_[index].next)
                queue_.push_back({ways_[index].cost, index});
        std::make_heap(queue_.begin(), queue_.end());
        while (!queue_.empty()) {
            std::pop_heap(queue_.begin(), queue_.end());
            const int index = queue_.back().node;
            queue_.pop_back();
            if (ways_[index].is_beaten) continue;
            const Way from = ways_[index];
            if (!settle(index)) return;
            for (int arc : graph.in[from.node]) {
                const int node = graph.tail[arc];
                const Way way{from.cost + weight[arc],
                              from.delay + request.delay[arc],
                              node,
                              arc,
                              index,
                              kNone};
                if (is_timed && way.delay + request.earliest[node] > request.max_delay) continue;
                if (!admit(way) || (!is_timed && way.cost >= fronts[node].least)) continue;
                if (const int added = add(fronts[node], way); added != kNone) {
                    queue_.push_back({way.cost, added});
                    std::push_heap(queue_.begin(), queue_.end());
                }
            }
        }
    }

private:
    std::vector<Way> ways_;
    std::vector<Label> queue_;
};

}  // namespace cvsap::joint
