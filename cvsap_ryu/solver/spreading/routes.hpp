// Shortest paths on which equal costs are decided by how full the links would get.
#pragma once

#include <cmath>
#include <tuple>

#include "core/graph.hpp"

namespace cvsap::spreading {

// The graph's weights are whole numbers, so that equal sums are equal.
struct Links {
    double whole(double cost) const { return std::rint(cost * scale); }

    Graph graph;
    Reals delay, limit;
    double scale;
};

// What the links carry, as one more tree sees it.
struct Load {
    bool is_open(int arc) const { return room[arc] >= rate || granted[arc] > 0; }

    // What one more copy adds to the sum of all links' shares in use, each to the fourth power.
    // The power lets the fullest links decide.
    double crowding(int arc) const {
        const auto power = [&](double bits) {
            const double share = bits / links.limit[arc];
            return share * share * share * share;
        };
        const double weight = held[arc] > 0 ? held_weight : granted[arc] > 0 ? kGrantedWeight : 1;
        return weight * (power(taken[arc] + rate) - power(taken[arc]));
    }

    void take(int arc) { taken[arc] += rate, room[arc] -= rate, --held[arc], --granted[arc]; }

    // Where nothing else decides, a tree stays as it was given.
    static constexpr double kGrantedWeight = 0.999;
    const Links &links;
    Reals taken, room;
    double rate, held_weight = 1;
    // The copies that the request has on each arc now, and those that are known to fit.
    Ints held = Ints(taken.size()), granted = Ints(taken.size());
};

// A way from a node to one of a search's goals.
struct Way {
    bool operator<(const Way &other) const {
        return std::tie(cost, crowding) < std::tie(other.cost, other.crowding);
    }

    double cost = kInfinity, crowding = 0, delay = 0;
    int node = kNone, first_arc = kNone, goal = kNone;
};

// Dijkstra's algorithm against the arcs. Each search takes time only for the nodes that it reaches.
class Search {
public:
    explicit Search(const Load &load) : load_(load), best_(load.links.graph.node_count) {}

    void restart(double most_cost, double most_delay) {
        for (int node : reached_) best_[node] = {};
        reached_.clear(), queue_.clear();
        most_cost_ = most_cost, most_delay_ = most_delay;
    }

    void add_goal(int node) { offer({0, 0, 0, node, kNone, node}); }

    // Offers the ways that are one arc longer.
    void extend(const Way &way) {
        const Links &links = load_.links;
        for (int arc : links.graph.in[way.node]) {
            const double cost = way.cost + links.graph.weight[arc];
            const int tail = links.graph.tail[arc];
            if (cost <= most_cost_ && cost <= best_[tail].cost && load_.is_open(arc))
                offer({cost, way.crowding + load_.crowding(arc), way.delay + links.delay[arc], tail,
                       arc, way.goal});
        }
    }

    // The best way of the nearest node that has not had its turn, or null.
    const Way *next() {
        while (!queue_.empty()) {
            std::pop_heap(queue_.begin(), queue_.end(), is_worse);
            const Way way = queue_.back();
            queue_.pop_back();
            if (best_[way.node] < way) continue;
            extend(way);
            return &best_[way.node];
        }
        return nullptr;
    }

    // For a search that began with `add_goal`.
    Ints route_from(int node) const {
        Ints arcs;
        for (int arc; (arc = best_[node].first_arc) != kNone; node = load_.links.graph.head[arc])
            arcs.push_back(arc);
        return arcs;
    }

private:
    static bool is_worse(const Way &one, const Way &other) { return other < one; }

    void offer(const Way &way) {
        if (way.delay > most_delay_ || !(way < best_[way.node])) return;
        if (best_[way.node].node == kNone) reached_.push_back(way.node);
        best_[way.node] = way;
        queue_.push_back(way);
        std::push_heap(queue_.begin(), queue_.end(), is_worse);
    }

    const Load &load_;
    std::vector<Way> best_, queue_;
    Ints reached_;
    double most_cost_ = kInfinity, most_delay_ = kInfinity;
};

}  // namespace cvsap::spreading
