package devsbridge;

import io.grpc.ChannelCredentials;
import io.grpc.InsecureChannelCredentials;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.TlsChannelCredentials;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import io.grpc.netty.shaded.io.netty.util.internal.logging.InternalLoggerFactory;
import io.grpc.netty.shaded.io.netty.util.internal.logging.JdkLoggerFactory;
import io.grpc.stub.MetadataUtils;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Base64;
import java.util.concurrent.TimeUnit;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * A broker's address, and the credentials for it. An unusable setting is an {@link IllegalArgumentException}.
 *
 * <p>For {@code https}, three variables may name PEM files: DEVSBRIDGE_CA, an authority to trust in place of Java's,
 * and DEVSBRIDGE_CERT with DEVSBRIDGE_KEY, for a broker that asks for a client certificate.
 */
public final class Connection {
    private static final String DEFAULT_BROKER = "127.0.0.1:7411";
    private static final Pattern ADDRESS =
        Pattern.compile("(?:(https?)://)?(?:\\[([\\p{XDigit}:.]+)]|([\\w.-]+))(?::(\\d{1,5}))?/?");
    private static final int HIGHEST_PORT = 65_535;
    /** Wide enough that a batch never waits for a window update. */
    private static final int WINDOW_BYTES = 8 << 20;
    private static final int PING_SECONDS = 20;

    private final String host;
    private final int port;
    private final ChannelCredentials security;
    private final Metadata headers = new Metadata();

    static {
        // Netty's debug log has every header, and so the token. It would go to Logback, which prints all by default,
        // wherever some library brings that along. Through java.util.logging it is off, like the rest of gRPC's.
        InternalLoggerFactory.setDefaultFactory(JdkLoggerFactory.INSTANCE);
    }

    private Connection(String broker, String authorization) {
        Matcher address = ADDRESS.matcher(broker.strip());
        if (!address.matches() || address.group(4) != null && Integer.parseInt(address.group(4)) > HIGHEST_PORT) {
            throw new IllegalArgumentException("`" + broker + "` is not a broker's address, such as " + DEFAULT_BROKER);
        }
        if (!authorization.matches("[ -~]*")) {
            throw new IllegalArgumentException("a token holds printable ASCII characters only");
        }
        boolean isSecure = "https".equals(address.group(1));
        int usualPort = isSecure ? 443 : 80;
        host = address.group(2) == null ? address.group(3) : address.group(2);
        port = address.group(4) == null ? usualPort : Integer.parseInt(address.group(4));
        security = isSecure ? tls() : InsecureChannelCredentials.create();
        headers.put(Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER), authorization);
    }

    /** The broker is {@code host:port}, {@code http://host:port} or {@code https://host:port}. */
    public static Connection withToken(String broker, String token) {
        return new Connection(broker, "Bearer " + token.strip());
    }

    /** As {@link #withToken}, with HTTP Basic. */
    public static Connection withPassword(String broker, String user, String password) {
        byte[] pair = (user + ":" + password).getBytes(StandardCharsets.UTF_8);
        return new Connection(broker, "Basic " + Base64.getEncoder().encodeToString(pair));
    }

    /** Reads DEVSBRIDGE_BROKER, and DEVSBRIDGE_TOKEN or else DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD. */
    public static Connection fromEnvironment() {
        String broker = setting("BROKER").isEmpty() ? DEFAULT_BROKER : setting("BROKER");
        if (!setting("TOKEN").isEmpty()) {
            return withToken(broker, setting("TOKEN"));
        }
        if (setting("USER").isEmpty() || setting("PASSWORD").isEmpty()) {
            throw new IllegalArgumentException("DEVSBRIDGE_TOKEN is not set. `devsbridge run` sets it for the programs "
                + "that it starts; to reach a broker by hand, set it, or DEVSBRIDGE_USER and DEVSBRIDGE_PASSWORD");
        }
        return withPassword(broker, setting("USER"), setting("PASSWORD"));
    }

    /** A new channel with the credentials, for the stubs in {@code devsbridge.v1}. The caller shuts it down. */
    public ManagedChannel openChannel() {
        // Listeners only hand a message over, so they can run on the network's thread and save a hop.
        return NettyChannelBuilder.forAddress(host, port, security)
            .directExecutor()
            .disableRetry()
            .flowControlWindow(WINDOW_BYTES)
            .maxInboundMessageSize(Integer.MAX_VALUE)
            .maxInboundMetadataSize(WINDOW_BYTES)
            .keepAliveTime(PING_SECONDS, TimeUnit.SECONDS)
            .keepAliveTimeout(PING_SECONDS, TimeUnit.SECONDS)
            .intercept(MetadataUtils.newAttachHeadersInterceptor(headers))
            .build();
    }

    /** A DEVSBRIDGE_ variable, or the empty string. */
    static String setting(String name) {
        return System.getenv().getOrDefault("DEVSBRIDGE_" + name, "");
    }

    private static ChannelCredentials tls() {
        if (setting("CERT").isEmpty() != setting("KEY").isEmpty()) {
            throw new IllegalArgumentException("DEVSBRIDGE_CERT and DEVSBRIDGE_KEY go together");
        }
        var tls = TlsChannelCredentials.newBuilder();
        try {
            if (!setting("CA").isEmpty()) {
                tls.trustManager(pem("CA", "CERTIFICATE", "a certificate in PEM"));
            }
            if (!setting("CERT").isEmpty()) {
                tls.keyManager(pem("CERT", "CERTIFICATE", "a certificate in PEM"),
                    pem("KEY", "PRIVATE KEY", "a plain PKCS #8 key; `openssl pkcs8 -topk8 -nocrypt` writes one"));
            }
        } catch (IOException fault) {
            throw new UncheckedIOException(fault);
        }
        return tls.build();
    }

    private static InputStream pem(String name, String label, String wanted) {
        String file = setting(name) + ", which DEVSBRIDGE_" + name + " names";
        try {
            // PEM is ASCII, so byte-order marks and the zeros of UTF-16 are left out.
            String text =
                Files.readString(Path.of(setting(name)), StandardCharsets.ISO_8859_1).replaceAll("[^\\x01-\\x7f]", "");
            if (!text.contains("-----BEGIN " + label + "-----")) {
                throw new IllegalArgumentException(file + ", is not " + wanted);
            }
            return new ByteArrayInputStream(text.getBytes(StandardCharsets.US_ASCII));
        } catch (IOException fault) {
            throw new IllegalArgumentException("cannot read " + file + ": " + fault, fault);
        }
    }
}
