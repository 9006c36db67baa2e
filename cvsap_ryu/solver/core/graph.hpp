// A static directed graph, and shortest paths on it.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <numeric>
#include <queue>
#include <vector>

#include "core/limit.hpp"

namespace cvsap {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr int kNone = -1;
using Ints = std::vector<int>;
using Reals = std::vector<double>;
using Lists = std::vector<Ints>;

struct Span {
    const int *first, *last;
    const int *begin() const { return first; }
    const int *end() const { return last; }
    int size() const { return last - first; }
    int operator[](int index) const { return first[index]; }
};

inline Span span_of(const Ints &items) { return {items.data(), items.data() + items.size()}; }

// The indices of `keys`, grouped by key.
class Groups {
public:
    Groups(int key_count, const Ints &keys) : start_(key_count + 1), items_(keys.size()) {
        for (int key : keys) ++start_[key];
        std::partial_sum(start_.begin(), start_.end(), start_.begin());
        for (int index = keys.size(); index-- > 0;) items_[--start_[keys[index]]] = index;
    }
    Span operator[](int key) const {
        return {items_.data() + start_[key], items_.data() + start_[key + 1]};
    }

private:
    Ints start_, items_;
};

struct Graph {
    Graph(int nodes, Ints tails, Ints heads, Reals weights)
        : node_count(nodes),
          tail(std::move(tails)),
          head(std::move(heads)),
          weight(std::move(weights)),
          out(nodes, tail),
          in(nodes, head) {}
    int arc_count() const { return tail.size(); }

    int node_count;
    Ints tail, head;
    Reals weight;
    Groups out, in;
};

struct Label {
    double key;
    int node;
    bool operator<(const Label &other) const { return key > other.key; }
};
using MinQueue = std::priority_queue<Label>;

enum class Direction { kForward, kBackward };

// Dijkstra's algorithm, from any number of sources that may be added as it runs.
class ShortestPaths {
public:
    ShortestPaths(const Graph &graph, const Reals &weight, Direction direction)
        : distance(graph.node_count, kInfinity),
          via(graph.node_count, kNone),
          weight_(weight),
          arcs_(direction == Direction::kForward ? graph.out : graph.in),
          far_end_(direction == Direction::kForward ? graph.head : graph.tail) {}

    void offer(int node, double length, int arc = kNone) {
        if (length >= distance[node]) return;
        distance[node] = length;
        via[node] = arc;
        queue_.push({length, node});
    }

    // Settles the nearest node and returns it, or kNone when none is left.
    int settle() {
        while (!queue_.empty()) {
            const auto [length, node] = queue_.top();
            queue_.pop();
            if (length > distance[node]) continue;
            for (int arc : arcs_[node]) offer(far_end_[arc], length + weight_[arc], arc);
            return node;
        }
        return kNone;
    }

    // Goes on until the node's distance is final.
    void settle_until(int node) {
        while (!queue_.empty() && queue_.top().key < distance[node]) settle();
    }

    void settle_all() {
        while (settle() != kNone) {
        }
    }

    Reals distance;
    Ints via;

private:
    const Reals &weight_;
    const Groups &arcs_;
    const Ints &far_end_;
    MinQueue queue_;
};

inline Reals distances_from(const Graph &graph, const Reals &weight, const Ints &sources,
                            Direction direction) {
    ShortestPaths paths(graph, weight, direction);
    for (int source : sources) paths.offer(source, 0);
    paths.settle_all();
    return std::move(paths.distance);
}

}  // namespace cvsap
