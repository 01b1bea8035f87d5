package devsbridge;

import java.nio.charset.StandardCharsets;
import java.util.Optional;
import java.util.UUID;

/** What the experiment says of one domain. */
public final class Setup {
    private final devsbridge.v1.Setup message;
    private final Params params;
    private final Grid resolution;

    Setup(devsbridge.v1.Setup message) {
        this.message = message;
        params = new Params(message.getDomain().getParamsMap());
        var grid = message.getResolution();
        resolution = message.hasResolution() ? new Grid(grid.getNumerator(), grid.getDenominator()) : null;
    }

    /** The domain's full name. */
    public String name() {
        return message.getName();
    }

    /** The name as it would be in one flat model, with those of the sites around it. */
    public String path() {
        return message.getPath();
    }

    /** Which model to load, in the engine's own terms. */
    public String model() {
        return message.getDomain().getModel();
    }

    /** The arguments for the model. */
    public Params params() {
        return params;
    }

    /** The experiment's seed, which is the same for every domain. */
    public long seed() {
        return message.getSeed();
    }

    /** A seed for this domain's own random numbers, made from the experiment's and the domain's path. */
    public long domainSeed() {
        String key = Long.toUnsignedString(seed()) + "/" + path();
        UUID digest = UUID.nameUUIDFromBytes(key.getBytes(StandardCharsets.UTF_8));
        return digest.getMostSignificantBits() ^ digest.getLeastSignificantBits();
    }

    /** Whether inner models are to be {@linkplain Step#observe observed}. */
    public boolean trace() {
        return message.getTrace();
    }

    /** Whether the experiment itself turns preview on, which an engine that cannot bear it should refuse. */
    public boolean forcesPreview() {
        return message.getDomain().getPreview();
    }

    /** The experiment's resolution. */
    public Optional<Grid> resolution() {
        return Optional.ofNullable(resolution);
    }

    /** A time on the experiment's grid, where it has one. An engine should snap the times that it schedules. */
    public double snap(double time) {
        return Grid.snap(time, resolution);
    }

    devsbridge.v1.Setup message() {
        return message;
    }
}
