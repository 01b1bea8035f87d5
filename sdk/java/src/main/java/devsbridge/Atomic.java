package devsbridge;

/** An atomic Parallel DEVS model. Whatever its methods throw fails the run. A {@link Restorable} one can speculate. */
public interface Atomic {
    /** The time advance of a passive model. */
    double NEVER = Double.POSITIVE_INFINITY;

    /** The model's ports and promises. Called once. */
    ModelInterface describe();

    /** Seconds from the last transition to the next internal one. */
    double timeAdvance();

    /** Sends what goes out just before an internal or confluent transition. */
    default void output(Outputs outputs) throws Exception { }

    /** The time advance has run out. */
    default void internal() throws Exception { }

    /** Inputs have come, {@code elapsed} seconds after the last transition. */
    default void external(double elapsed, Bag inputs) throws Exception { }

    /** Both at once. By default the internal transition goes first. */
    default void confluent(Bag inputs) throws Exception {
        internal();
        external(0, inputs);
    }

    /** Called once when the session has run to its end. */
    default void finish() throws Exception { }
}
