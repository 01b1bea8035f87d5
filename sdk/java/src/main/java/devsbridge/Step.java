package devsbridge;

import devsbridge.v1.Observation;
import java.util.ArrayList;
import java.util.List;

/** One transition: internal if it is imminent, external if it has inputs, confluent if both. */
public final class Step {
    private final Tag tag;
    private final double time;
    private final boolean imminent;
    private final Bag inputs;
    private final List<Observation> observations = new ArrayList<>();

    Step(Tag tag, double time, boolean imminent, Bag inputs) {
        this.tag = tag;
        this.time = time;
        this.imminent = imminent;
        this.inputs = inputs;
    }

    /** The time on the engine's clock. */
    public double time() {
        return time;
    }

    /** Whether the next internal event is due. Its output has then gone. */
    public boolean imminent() {
        return imminent;
    }

    /** The inputs. */
    public Bag inputs() {
        return inputs;
    }

    /** Adds a row for an inner model to the results, at this tag. The rows of a tag are ordered by rank. */
    public void observe(String model, String port, Object value, long rank) {
        observations.add(Observation.newBuilder()
            .setTag(tag.toProto()).setRank(rank).setModel(model).setPort(port)
            .setValue(Value.of(value).toProto()).build());
    }

    List<Observation> observations() {
        return observations;
    }
}
