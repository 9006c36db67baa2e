// Label setting under a delay bound. A label is one way to serve something from a node, and a
// Pareto front holds the labels of which none is both dearer and slower than another.
#pragma once

#include "joint/problem.hpp"

namespace cvsap::joint {

// Where a label has no arc, it is an item (`first` says which), or the labels `first` and `second`.
constexpr int kItem = -2, kJoin = -3;

struct Label {
    double cost, delay;
    int node, arc, first, second;
    int next = kNone;
    bool is_dominated = false;
};

// A list by rising cost and falling delay. Without a delay bound it has at most one label.
struct ParetoFront {
    double least = kInfinity;
    int head = kNone;
};

class Labels {
public:
    const Label &operator[](int index) const { return labels_[index]; }
    size_t size() const { return labels_.size(); }
    void clear() { labels_.clear(); }

    // Returns the new label's index, or kNone if the front has one as good.
    int add(ParetoFront &front, Label label) {
        int before = kNone, after = front.head;
        for (; after != kNone && labels_[after].cost <= label.cost; after = labels_[after].next) {
            if (labels_[after].delay <= label.delay) return kNone;
            if (labels_[after].cost == label.cost) break;
            before = after;
        }
        for (; after != kNone && labels_[after].delay >= label.delay; after = labels_[after].next)
            labels_[after].is_dominated = true;
        label.next = after;
        const int index = labels_.size();
        labels_.push_back(label);
        if (before == kNone) front = {label.cost, index};
        else labels_[before].next = index;
        return index;
    }

    // The cheapest label that takes at most `delay`.
    int cheapest(const ParetoFront &front, double delay) const {
        int index = front.head;
        while (index != kNone && labels_[index].delay > delay) index = labels_[index].next;
        return index;
    }

    // Dijkstra's algorithm towards the root, from the labels in `fronts` (one for each node).
    // `admit` sees each new label, and may refuse it. `settle` may end the search.
    template <class Admit, class Settle>
    void spread(const Request &request, const double *weight, ParetoFront *fronts,
                const Ints &seeds, Admit admit, Settle settle) {
        const Graph &graph = request.graph;
        const bool is_timed = request.is_timed();
        queue_.clear();
        for (int node : seeds)
            for (int index = fronts[node].head; index != kNone; index = labels_[index].next)
                queue_.push_back({labels_[index].cost, index});
        std::make_heap(queue_.begin(), queue_.end());
        while (!queue_.empty()) {
            std::pop_heap(queue_.begin(), queue_.end());
            const int index = queue_.back().node;
            queue_.pop_back();
            if (labels_[index].is_dominated) continue;
            const Label from = labels_[index];
            if (!settle(index)) return;
            for (int arc : graph.in[from.node]) {
                const int node = graph.tail[arc];
                const Label label{from.cost + weight[arc],
                                  from.delay + request.delay[arc],
                                  node,
                                  arc,
                                  index,
                                  kNone};
                if (is_timed && label.delay + request.earliest[node] > request.max_delay) continue;
                if (!admit(label) || (!is_timed && label.cost >= fronts[node].least)) continue;
                if (const int added = add(fronts[node], label); added != kNone) {
                    queue_.push_back({label.cost, added});
                    std::push_heap(queue_.begin(), queue_.end());
                }
            }
        }
    }

private:
    std::vector<Label> labels_;
    std::vector<cvsap::Label> queue_;
};

}  // namespace cvsap::joint
