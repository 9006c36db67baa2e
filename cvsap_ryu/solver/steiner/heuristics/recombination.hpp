// Ever better trees of one problem: local search under disturbed costs, and the best tree within
// the union of several good ones.
#pragma once

#include "steiner/heuristics/annealing.hpp"
#include "steiner/heuristics/windows.hpp"

namespace cvsap::steiner {

class Recombination {
public:
    Recombination(Problem whole, const Context &context)
        : problem(std::move(whole)), context_(context) {}

    void advance() {
        Random &random = context_.random;
        if (pool_.empty() || !NodeAnnealing::suits(problem, pool_[0]))
            for (int count = 0; count < 2; ++count) windows_.advance(context_);
        const int kind = pool_.size() < kParents ? 0 : ++turn_ % 4;
        if (kind == 0) return admit(fresh());
        if (kind == 3) return admit(recombined());
        Tree &tree = pool_[random.below(1 + random.below(pool_.size()))];
        const bool is_dense = NodeAnnealing::suits(problem, tree);
        if (is_dense && kind == 2) return admit(annealed(fresh()));
        Tree rival = is_dense ? annealed(tree) : shaken(tree);
        context_.incumbent.offer(problem, rival);
        if (rival.cost <= tree.cost) tree = std::move(rival);
    }

    const Problem problem;

private:
    static constexpr size_t kParents = 4, kPoolSize = 12;

    // Costs change mostly by node, which makes other forks attractive.
    Reals disturbed() const {
        Random &random = context_.random;
        const Graph &graph = problem.graph;
        const double strength = 0.1 + 0.9 * random.unit();
        Reals factor(graph.node_count), weight = graph.weight;
        for (double &value : factor) value = 1 - strength * std::pow(random.unit(), 3);
        for (int arc = 0; arc < graph.arc_count(); ++arc)
            weight[arc] *= factor[graph.tail[arc]] + factor[graph.head[arc]];
        return weight;
    }

    Tree shaken(Tree tree) const {
        if (problem.symmetric) {
            const Reals weight = disturbed();
            tree = LocalSearch(problem, weight).improve(tree, context_.random, context_.limit);
        }
        return improved(problem, tree, context_.random, context_.limit);
    }

    Tree annealed(const Tree &tree) const {
        if (tree.arcs.empty()) return tree;
        const int moves =
            std::min<int64_t>(int64_t(4) * problem.graph.node_count * tree.arcs.size(), 100'000);
        return NodeAnnealing(problem, tree).run(moves, context_.random, context_.limit);
    }

    Tree fresh() const {
        Random &random = context_.random;
        const int root = problem.symmetric ? random.pick(problem.terminals) : problem.root();
        const Random order(random.below(1 << 30));
        const Reals weight =
            random.below(2)
                ? saturated_weights(problem, dual_ascent(problem, root, order, context_.limit),
                                    random)
                : disturbed();
        const Tree tree = grow_tree(problem.graph, problem.terminals, root, weight);
        return improved(problem, tree, random, context_.limit);
    }

    Tree recombined() const {
        Random &random = context_.random;
        Flags kept(problem.graph.arc_count(), false);
        for (int count = 2 + random.below(5); count > 0; --count)
            for (int arc : pool_[random.below(pool_.size())].arcs) kept[arc] = true;
        for (int arc : pool_[0].arcs) kept[arc] = true;
        const Problem base = problem.detached();
        Incumbent child(base, context_.incumbent.margin);
        Problem part = restricted(base, kept);
        solve_briefly(std::move(part), {child, context_.limit, random});
        return improved(problem, child.best(), random, context_.limit);
    }

    void admit(Tree tree) {
        if (tree.arcs.empty()) return;
        context_.incumbent.offer(problem, tree);
        const auto is_twin = [&](const Tree &other) { return other.cost == tree.cost; };
        const auto twin = std::find_if(pool_.begin(), pool_.end(), is_twin);
        if (twin != pool_.end() && pool_.size() >= kParents)
            *twin = std::move(tree);
        else
            pool_.push_back(std::move(tree));
        std::stable_sort(pool_.begin(), pool_.end(),
                         [](const Tree &one, const Tree &other) { return one.cost < other.cost; });
        if (pool_.size() > kPoolSize) pool_.pop_back();
    }

    Context context_;
    std::vector<Tree> pool_;
    Windows windows_;
    int turn_ = 0;
};

}  // namespace cvsap::steiner
