package devsbridge;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import devsbridge.v1.Grant;
import devsbridge.v1.Input;
import devsbridge.v1.Report;
import devsbridge.v1.Start;
import java.util.function.Consumer;
import org.junit.jupiter.api.Test;

/** What the stepper says of a model that breaks a rule. */
class StepperTest {
    private static final Port<String> TEXT = new Port<>("text", String.class);

    /** Has one input at time 1, and acts so long after it. It promises a lookahead of 1. */
    private static final class Once implements Atomic {
        private final double delay;
        private final Consumer<Outputs> action;
        private double left = NEVER;

        Once(double delay, Consumer<Outputs> action) {
            this.delay = delay;
            this.action = action;
        }

        @Override
        public ModelInterface describe() {
            return new ModelInterface().inputs(TEXT).outputs(TEXT).lookahead(1);
        }

        @Override
        public double timeAdvance() {
            return left;
        }

        @Override
        public void output(Outputs outputs) {
            action.accept(outputs);
        }

        @Override
        public void external(double elapsed, Bag inputs) {
            left = delay;
        }
    }

    @Test
    void aValueIsMeasuredInBytes() {
        assertFails(2, "12 bytes on port `text` is over the limit of 10", 1, out -> out.send(TEXT, "é".repeat(6)));
    }

    @Test
    void aStepThatOverfillsAReportIsStoppedAsItSends() {
        assertFails(2, "that a report may hold", 1, outputs -> {
            while (true) {
                outputs.send(TEXT, "");
            }
        });
    }

    @Test
    void aBrokenLookaheadIsNamed() {
        assertFails(1.5, "promised none before time 2, microstep 0", 0.5, outputs -> outputs.send(TEXT, ""));
    }

    @Test
    void aTimeAdvanceIsZeroOrMore() {
        assertFails(1, "the time advance is -1.0", -1, outputs -> { });
        assertFails(1, "the time advance is NaN", Double.NaN, outputs -> { });
    }

    @Test
    void aPortMustBeDeclaredWithItsType() {
        assertFails(2, "did not declare", 1, outputs -> outputs.send(new Port<>("text", Long.class), 1L));
    }

    @Test
    void anOverflowingStackIsAnErrorLikeAnyOther() {
        assertFails(2, "StackOverflowError", 1, StepperTest::recurse);
    }

    private static void recurse(Outputs outputs) {
        recurse(outputs);
    }

    private static void assertFails(double time, String words, double delay, Consumer<Outputs> action) {
        var setup = new Setup(devsbridge.v1.Setup.newBuilder().setMaxValueBytes(10).setMaxReportBytes(1000).build());
        var stepper = new Stepper(Engine.of(new Once(delay, action), setup), setup);
        Report report = stepper.start(Start.getDefaultInstance());
        assertFalse(report.hasError());
        var grant = Grant.newBuilder().setHorizon(new Tag(2, 1).toProto());
        report = stepper.run(grant.addInputs(Input.newBuilder().setTag(new Tag(1, 0).toProto())).build());
        if (!report.hasError()) {
            // A batch may end after its first step, when that has taken long enough.
            report = stepper.run(grant.clearInputs().build());
        }
        assertEquals(new Tag(time, 0), Tag.from(report.getError().getTag()));
        assertTrue(report.getError().getMessage().contains(words), report.getError().getMessage());
        assertEquals(0, report.getOutputsCount());
    }
}
