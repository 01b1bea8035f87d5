package devsbridge;

/** The simulator of one {@link Atomic}. */
final class AtomicEngine implements Engine, Restorable<AtomicEngine.State> {
    private final Atomic model;
    private final Setup setup;
    private double last;
    private double next = Atomic.NEVER;

    record State(double last, double next, byte[] model) { }

    AtomicEngine(Atomic model, Setup setup) {
        this.model = model;
        this.setup = setup;
    }

    /** The means to take an engine's snapshots, or null. Only its model decides whether this one has them. */
    static Restorable<?> restorable(Engine engine) {
        Object owner = engine instanceof AtomicEngine atomic ? atomic.model : engine;
        return owner instanceof Restorable<?> ? (Restorable<?>) engine : null;
    }

    @Override
    public ModelInterface describe() {
        return model.describe();
    }

    @Override
    public void start() {
        schedule(0);
    }

    @Override
    public double nextTime() {
        return next;
    }

    @Override
    public void output(double time, Outputs outputs) throws Exception {
        model.output(outputs);
    }

    @Override
    public void transition(Step step) throws Exception {
        if (!step.imminent()) {
            model.external(step.time() - last, step.inputs());
        } else if (step.inputs().isEmpty()) {
            model.internal();
        } else {
            model.confluent(step.inputs());
        }
        schedule(step.time());
    }

    @Override
    public void finish() throws Exception {
        model.finish();
    }

    @Override
    public State snapshot() throws Exception {
        return new State(last, next, Snapshots.take((Restorable<?>) model));
    }

    @Override
    public void restore(State state) throws Exception {
        Snapshots.restore((Restorable<?>) model, state.model());
        last = state.last();
        next = state.next();
    }

    private void schedule(double now) {
        double advance = model.timeAdvance();
        if (!(advance >= 0)) {
            throw ModelException.badTimeAdvance(advance);
        }
        last = now;
        next = Math.max(now, setup.snap(now + advance));
    }
}
