import devsbridge.Atomic;
import devsbridge.Bag;
import devsbridge.ModelInterface;
import devsbridge.Outputs;
import devsbridge.Port;

/** Works on one job at a time, and drops those that come meanwhile. A job that comes as another ends is taken. */
final class JavaProcessor implements Atomic {
    private static final Port<Long> REQUEST = new Port<>("input_req", Long.class);
    private static final Port<Job> RESPONSE = new Port<>("output_res", Job.class);

    private final double time;
    private Job job;
    private double left = NEVER;

    record Job(long id, double time) { }

    JavaProcessor(double time) {
        this.time = time;
    }

    @Override
    public ModelInterface describe() {
        return new ModelInterface().inputs(REQUEST).outputs(RESPONSE).preview(true);
    }

    @Override
    public double timeAdvance() {
        return left;
    }

    @Override
    public void output(Outputs outputs) {
        outputs.send(RESPONSE, job);
    }

    @Override
    public void internal() {
        job = null;
        left = NEVER;
    }

    @Override
    public void external(double elapsed, Bag inputs) {
        left -= elapsed;
        if (job == null) {
            job = new Job(inputs.on(REQUEST).get(0), time);
            left = time;
        }
    }
}
