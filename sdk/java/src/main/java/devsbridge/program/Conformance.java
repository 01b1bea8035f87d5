package devsbridge.program;

import devsbridge.Atomic;
import devsbridge.Bag;
import devsbridge.ModelInterface;
import devsbridge.Outputs;
import devsbridge.Port;
import devsbridge.Restorable;
import devsbridge.Setup;
import devsbridge.Value;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Deque;
import java.util.List;

/** The five models of docs/conformance.md. */
final class Conformance {
    private Conformance() { }

    static class Ticker implements Atomic, Restorable<Long> {
        private static final Port<Long> OUT = new Port<>("out", Long.class);

        private final double period;
        private long count;

        Ticker(double period) {
            this.period = period;
        }

        @Override
        public ModelInterface describe() {
            return new ModelInterface().outputs(OUT).preview(true);
        }

        @Override
        public double timeAdvance() {
            return count == 0 ? 0 : period;
        }

        @Override
        public void output(Outputs outputs) {
            outputs.send(OUT, count);
        }

        @Override
        public void internal() {
            count++;
        }

        @Override
        public Long snapshot() {
            return count;
        }

        @Override
        public void restore(Long snapshot) {
            count = snapshot;
        }
    }

    static final class Faulty extends Ticker {
        Faulty() {
            super(1);
        }

        @Override
        public void output(Outputs outputs) {
            if (snapshot() == 2) {
                throw new IllegalStateException("this model fails at time 2");
            }
            super.output(outputs);
        }
    }

    static final class Echo implements Atomic, Restorable<Echo.State> {
        private static final Port<?>[] PORTS = {
            new Port<>("double", Double.class), new Port<>("bool", Boolean.class), new Port<>("int", Long.class),
            new Port<>("string", String.class), new Port<>("bytes", byte[].class), new Port<>("any", Value.class),
            new Port<>("json", Value.Json.class), new Port<>("point", Point.class),
        };

        private final double delay;
        private final Setup setup;
        private double now;
        private Deque<Parcel> parcels = new ArrayDeque<>();

        record Point(long x, long y) { }

        record Content(int port, Value value) { }

        record Parcel(double due, List<Content> contents) { }

        record State(double now, Deque<Parcel> parcels) { }

        Echo(double delay, Setup setup) {
            this.delay = delay;
            this.setup = setup;
        }

        @Override
        public ModelInterface describe() {
            return new ModelInterface().inputs(PORTS).outputs(PORTS).lookahead(delay).preview(true);
        }

        @Override
        public double timeAdvance() {
            return parcels.isEmpty() ? NEVER : Math.max(0, parcels.element().due() - now);
        }

        @Override
        public void output(Outputs outputs) {
            parcels.element().contents().forEach(each -> outputs.sendEncoded(PORTS[each.port()], each.value()));
        }

        @Override
        public void internal() {
            now = parcels.remove().due();
        }

        @Override
        public void external(double elapsed, Bag inputs) {
            List<Content> contents = new ArrayList<>();
            for (Bag.Item input : inputs) {
                contents.add(new Content(Arrays.asList(PORTS).indexOf(input.port()), Value.of(input.value())));
            }
            now = setup.snap(now + elapsed);
            parcels.add(new Parcel(setup.snap(now + delay), contents));
        }

        @Override
        public State snapshot() {
            return new State(now, parcels);
        }

        @Override
        public void restore(State snapshot) {
            now = snapshot.now();
            parcels = snapshot.parcels();
        }
    }

    static final class Stopwatch implements Atomic, Restorable<Stopwatch.Note> {
        private static final Port<Double> IN = new Port<>("in", Double.class);
        private static final Port<Double> ELAPSED = new Port<>("elapsed", Double.class);
        private static final Port<Boolean> CONFLUENT = new Port<>("confluent", Boolean.class);

        private Note note;

        record Note(double elapsed, boolean confluent) { }

        @Override
        public ModelInterface describe() {
            return new ModelInterface().inputs(IN).outputs(ELAPSED, CONFLUENT).preview(true);
        }

        @Override
        public double timeAdvance() {
            return note == null ? NEVER : 1;
        }

        @Override
        public void output(Outputs outputs) {
            outputs.send(ELAPSED, note.elapsed());
            outputs.send(CONFLUENT, note.confluent());
        }

        @Override
        public void internal() {
            note = null;
        }

        @Override
        public void external(double elapsed, Bag inputs) {
            note = new Note(elapsed, false);
        }

        @Override
        public void confluent(Bag inputs) {
            note = new Note(0, true);
        }

        @Override
        public Note snapshot() {
            return note;
        }

        @Override
        public void restore(Note snapshot) {
            note = snapshot;
        }
    }

    static final class BagReturner implements Atomic, Restorable<BagReturner.Held> {
        private static final Port<Long> A = new Port<>("a", Long.class);
        private static final Port<Long> B = new Port<>("b", Long.class);
        private static final Port<Integer> SIZE = new Port<>("size", Integer.class);

        private Held held;

        record Held(List<Long> a, List<Long> b, int size) { }

        @Override
        public ModelInterface describe() {
            return new ModelInterface().inputs(A, B).outputs(A, B, SIZE).preview(true);
        }

        @Override
        public double timeAdvance() {
            return held == null ? NEVER : 1;
        }

        @Override
        public void output(Outputs outputs) {
            held.a().forEach(value -> outputs.send(A, value));
            held.b().forEach(value -> outputs.send(B, value));
            outputs.send(SIZE, held.size());
        }

        @Override
        public void internal() {
            held = null;
        }

        @Override
        public void external(double elapsed, Bag inputs) {
            held = new Held(inputs.on(A), inputs.on(B), inputs.size());
        }

        @Override
        public Held snapshot() {
            return held;
        }

        @Override
        public void restore(Held snapshot) {
            held = snapshot;
        }
    }
}
