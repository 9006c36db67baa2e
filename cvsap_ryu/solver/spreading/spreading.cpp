// The kernels that choose among equally cheap routes and trees.
#include "bindings/kernel.hpp"
#include "spreading/embedding.hpp"

using namespace cvsap;
using namespace cvsap::spreading;

CVSAP_KERNEL(spreading_links, (const Graph &graph, Reals delay, Reals limit, double scale),
             Owned<Links>) {
    Owned<Links> links(new Links{graph, std::move(delay), std::move(limit), scale});
    for (double &cost : links->graph.weight) cost = links->whole(cost);
    return links;
}

CVSAP_KERNEL(spreading_sites,
             (const Links &links, const Ints &nodes, const Reals &costs, const Reals &children),
             Owned<Sites>) {
    const Reals none(links.graph.node_count);
    Owned<Sites> sites(new Sites{none, none});
    for (size_t at = 0; at < nodes.size(); ++at)
        sites->cost.at(nodes[at]) = costs[at], sites->most_children[nodes[at]] = children[at];
    return sites;
}

// The new routes, or none. No site moves to the node `root`. `held` lists an arc for each copy.
CVSAP_KERNEL(spread_tree,
             (const Links &links, const Sites &sites, Reals taken, Reals room, const Ints &held,
              double held_weight, double rate, int root, const Ints &parents,
              const Lists &routes, double spare_delay),
             Lists) {
    Load load{links, std::move(taken), std::move(room), rate, held_weight};
    for (int arc : held) ++load.held[arc];
    Embedding embedding(load, sites, parents, routes, spare_delay);
    embedding.move_sites(root);
    return embedding.routes();
}

// The cheapest route to the goal from any of the starts, each of which has a price. Returns its
// start, or -1, and its arcs.
CVSAP_KERNEL(spread_route,
             (const Links &links, Reals taken, Reals room, double rate, const Ints &starts,
              const Reals &prices, int goal),
             int, Ints) {
    Reals price(links.graph.node_count, kInfinity);
    for (size_t at = 0; at < starts.size(); ++at) price.at(starts[at]) = links.whole(prices[at]);
    const Load load{links, std::move(taken), std::move(room), rate};
    Search search(load);
    search.add_goal(goal);
    Way best;
    for (const Way *way; (way = search.next()) && way->cost <= best.cost;) {
        Way priced = *way;
        priced.cost += price[way->node];
        if (priced.cost < kInfinity && priced < best) best = priced;
    }
    return {best.node, best.node == kNone ? Ints{} : search.route_from(best.node)};
}
