// The solver's form of an instance, and a tree on it. See solver/network.py and solver/tree.py.
#pragma once

#include "core/graph.hpp"

namespace cvsap {

constexpr int kRootNode = 0;

struct Network {
    explicit Network(const NetworkView &view)
        : graph(view.graph),
          terminal_count(view.terminal_count),
          root(view.member_count - 1),
          pool(view.pool, view.pool + view.graph.arc_count),
          pool_capacity(view.pool_capacity, view.pool_capacity + view.pool_count),
          node(view.member_node, view.member_node + view.member_count),
          capacity(view.member_capacity, view.member_capacity + view.member_count),
          cost(view.member_cost, view.member_cost + view.member_count) {}

    int member_count() const { return root + 1; }
    int hub_count() const { return member_count() - terminal_count; }
    bool is_site(int member) const { return member >= terminal_count && member < root; }

    Graph graph;
    int terminal_count, root;
    Ints pool, pool_capacity;
    Ints node, capacity;
    Reals cost;
};

struct Tree {
    Tree() = default;
    explicit Tree(const Network &network)
        : parent(network.member_count(), kNone), route(network.member_count()) {}

    void write(Reply &reply) const {
        reply.add(parent);
        reply.add_lists(route);
    }

    Ints parent;  // Empty if there is no tree.
    std::vector<Ints> route;
};

}  // namespace cvsap
