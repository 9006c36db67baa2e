// Where one LP leaves a problem open, what remains becomes one or two new problems, and each is
// shrunk like the first.
#pragma once

#include "steiner/branch_and_cut/relaxation.hpp"

namespace cvsap::steiner {

class BranchAndCut {
public:
    BranchAndCut(const Problem &problem, double bound, const Context &context) : context_(context) {
        add(problem, bound);
    }

    // On the trees within the cutoff; infinite if there is none.
    double bound() const {
        const double waiting = parts_.empty() ? kInfinity : parts_.begin()->first;
        return relaxation_ ? std::min(waiting, relaxation_->bound()) : waiting;
    }
    bool is_finished() const {
        return bound() > context_.incumbent.cutoff() || bound() == kInfinity;
    }

    // One short step. The search must not be finished.
    void advance() {
        if (!relaxation_) return begin_part();
        if (relaxation_->advance()) return;
        const std::unique_ptr<Relaxation> done = std::move(relaxation_);
        const double bound = done->bound();
        if (bound > context_.incumbent.cutoff()) return;
        if (done->share_left() < 0.8)
            add(restricted(done->problem, done->kept()), bound);
        else
            branch(*done, bound);
    }

    // While the search has not branched: the problem as far as it has been shrunk.
    const Problem *whole() const {
        return relaxation_ && !has_branched_ ? &relaxation_->problem : nullptr;
    }

private:
    static constexpr int64_t kMostWaitingArcs = 3'000'000;

    void add(Problem problem, double bound) {
        waiting_arcs_ += problem.graph.arc_count();
        parts_.emplace(bound, std::move(problem));
    }

    // The lowest bound comes first. When memory is short the highest does, which soon ends.
    void begin_part() {
        auto part =
            parts_.extract(waiting_arcs_ > kMostWaitingArcs ? --parts_.end() : parts_.begin());
        Problem &problem = part.mapped();
        waiting_arcs_ -= problem.graph.arc_count();
        if (part.key() > context_.incumbent.cutoff()) return;
        const double bound = std::max(part.key(), tighten(problem, 2, context_));
        if (bound == kInfinity || problem.graph.arc_count() == 0) return;
        relaxation_ = std::make_unique<Relaxation>(std::move(problem), bound, context_);
    }

    // The tree holds the node that the LP is least sure of, or it does not.
    void branch(const Relaxation &done, double bound) {
        const Problem &problem = done.problem;
        Flags kept = done.kept();
        const Graph &graph = problem.graph;
        has_branched_ = true;
        const int chosen = done.least_clear_node();
        if (chosen == kNone) return branch_on_arc(problem, std::move(kept), done.values, bound);
        Problem with_node = problem;
        with_node.terminals.push_back(chosen);
        with_node.is_terminal[chosen] = true;
        add(restricted(with_node, kept), bound);
        for (const Span &arcs : {graph.in[chosen], graph.out[chosen]})
            for (int arc : arcs) kept[arc] = false;
        add(restricted(problem, kept), bound);
    }

    // Where all nodes are terminals, the tests solve a symmetric problem, but not a directed one.
    void branch_on_arc(const Problem &problem, Flags kept, const Reals &values, double bound) {
        if (problem.symmetric) return add(ExchangeTests(problem).run(context_.limit), bound);
        const int chosen = std::max_element(values.begin(), values.end()) - values.begin();
        Flags only = kept;
        for (int arc : problem.graph.out[problem.graph.tail[chosen]]) only[arc] = arc == chosen;
        add(restricted(problem, only), bound);
        kept[chosen] = false;
        add(restricted(problem, kept), bound);
    }

    Context context_;
    std::multimap<double, Problem> parts_;
    std::unique_ptr<Relaxation> relaxation_;
    int64_t waiting_arcs_ = 0;
    bool has_branched_ = false;
};

}  // namespace cvsap::steiner
