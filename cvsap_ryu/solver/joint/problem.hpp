// Several requests on one network, and trees for them. model.py describes the values.
#pragma once

#include <cmath>

#include "core/graph.hpp"

namespace cvsap::joint {

// A copy of the stream that reaches `node` over `arc`, or else a terminal that takes its parent's.
// The root is point 0, and parents come first. Any other point with two children is an active site.
struct Point {
    int node, arc, parent, terminal;
};
using Tree = std::vector<Point>;

inline Tree tree_of(const Ints &flat) {
    Tree tree;
    for (size_t at = 0; at < flat.size(); at += 4)
        tree.push_back({flat[at], flat[at + 1], flat[at + 2], flat[at + 3]});
    return tree;
}

inline Ints flattened(const Tree &tree) {
    Ints flat;
    for (const Point &p : tree) flat.insert(flat.end(), {p.node, p.arc, p.parent, p.terminal});
    return flat;
}

inline Ints child_counts(const Tree &tree) {
    Ints counts(tree.size());
    for (const Point &point : tree)
        if (point.parent != kNone) ++counts[point.parent];
    return counts;
}

struct Use {
    int resource;
    double amount;
    bool operator<(const Use &other) const { return resource < other.resource; }
};
using Usage = std::vector<Use>;  // Sorted, with each resource once.

inline void merge_repeats(Usage &usage) {
    std::sort(usage.begin(), usage.end());
    size_t kept = 0;
    for (const Use &use : usage) {
        if (kept && usage[kept - 1].resource == use.resource) usage[kept - 1].amount += use.amount;
        else usage[kept++] = use;
    }
    usage.resize(kept);
}

// Resources are what trees compete for: the pools of arcs, then each node's site, and then each
// failure (of a group of links, or of a node) once for each couple of paired terminals.
struct Network {
    void mark_dead_ends() {
        is_dead_end.assign(node_count, true);
        Ints neighbour(node_count, kNone);
        for (size_t arc = 0; arc < tail.size(); ++arc)
            for (auto [node, other] : {std::pair(tail[arc], head[arc]), {head[arc], tail[arc]}}) {
                if (neighbour[node] != kNone && neighbour[node] != other) is_dead_end[node] = false;
                neighbour[node] = other;
            }
    }
    int site(int node) const { return pool_count + node; }
    int first_failure() const { return pool_count + node_count; }
    int failures(int couple) const { return first_failure() + couple * (group_count + node_count); }
    int group_failure(int couple, int group) const { return failures(couple) + group; }
    int node_failure(int couple, int node) const { return failures(couple) + group_count + node; }
    // A soft resource may be overused, as a last resort.
    bool is_soft(int resource) const {
        return resource >= first_failure() &&
               couple_is_soft[(resource - first_failure()) / (group_count + node_count)];
    }
    // About how much of the resource one path takes.
    double unit(int resource) const { return resource < pool_count ? rate_unit : 1; }

    int node_count, pool_count, group_count;
    double rate_unit, typical_cost;
    Ints tail, head, pool;  // Arcs run the way the data does.
    Reals cost;
    std::vector<Ints> groups;  // For each arc, if there are pairs: its cable and its risks.
    Ints group_spans;          // How many arcs of each group a route without loops can cross.
    Reals delay, capacity;
    Ints couple_is_soft;
    std::vector<bool> is_dead_end = {};
};

struct Terms {
    bool is_reversed;  // The data flows towards the root.
    int root, root_capacity;
    double rate, max_delay;
    Ints terminals;
    Ints site_capacity;  // For each node; 0 where there is no site.
    Reals site_cost;
    bool may_stay, is_pinned;
    Tree start;
    Ints idle_sites;  // Active in the start, with one child.
};

struct Request : Terms {
    // `paired` holds pairs of a terminal's place and a couple that it is in.
    Request(const Network &network, Terms terms, const Ints &avoided_arcs, const Lists &paired)
        : Terms(std::move(terms)),
          couples(terminals.size()),
          local_node(network.node_count, kNone),
          local_arc(network.tail.size(), kNone),
          graph(own_graph(network, avoided_arcs)),
          delay(arcs.size()) {
        for (const Ints &pair : paired) couples[pair[0]].push_back(pair[1]);
        is_paired = !paired.empty();
        if (is_timed())
            for (size_t arc = 0; arc < arcs.size(); ++arc) delay[arc] = network.delay[arcs[arc]];
        earliest = distances_from(graph, delay, {0}, Direction::kForward);
    }
    bool is_timed() const { return max_delay < kInfinity; }
    int terminal_count() const { return terminals.size(); }

    Lists couples;  // For each terminal.
    bool is_paired;
    // What the request can use, numbered anew. Arcs lead away from the root, which is node 0.
    Ints local_node, local_arc, nodes, arcs;
    Graph graph;
    Reals delay, earliest;

private:
    Graph own_graph(const Network &network, const Ints &avoided) {
        const auto local = [&](int node) {
            if (local_node[node] == kNone) local_node[node] = nodes.size(), nodes.push_back(node);
            return local_node[node];
        };
        local(root);
        for (int terminal : terminals) local(terminal);
        const auto matters = [&](int node) {
            return !network.is_dead_end[node] || site_capacity[node] || local_node[node] != kNone;
        };
        std::vector<bool> is_avoided(network.tail.size());
        for (int arc : avoided) is_avoided[arc] = true;
        Ints tails, heads;
        Reals costs;
        for (size_t arc = 0; arc < network.tail.size(); ++arc) {
            const int tail = network.tail[arc], head = network.head[arc];
            if (is_avoided[arc] || tail == head || !matters(tail) || !matters(head)) continue;
            if (network.capacity[network.pool[arc]] < rate) continue;
            local_arc[arc] = arcs.size();
            arcs.push_back(arc);
            tails.push_back(local(is_reversed ? head : tail));
            heads.push_back(local(is_reversed ? tail : head));
            costs.push_back(network.cost[arc]);
        }
        return Graph(nodes.size(), tails, heads, costs);
    }
};

struct Problem : Network {
    explicit Problem(Network network) : Network(std::move(network)) { mark_dead_ends(); }
    std::vector<Request> requests;
};

}  // namespace cvsap::joint
