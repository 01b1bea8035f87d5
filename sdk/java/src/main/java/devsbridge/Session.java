package devsbridge;

import devsbridge.v1.CloseSessionRequest;
import devsbridge.v1.Failure;
import devsbridge.v1.GetSessionRequest;
import devsbridge.v1.InputEvent;
import devsbridge.v1.InsertEventsRequest;
import devsbridge.v1.ListEventsRequest;
import devsbridge.v1.SessionState;
import devsbridge.v1.StartSessionRequest;
import devsbridge.v1.StopSessionRequest;
import devsbridge.v1.WatchSessionRequest;
import devsbridge.v1.WatchSessionResponse;
import io.grpc.Context;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;

/** An experiment held by a broker. Closing it stops it and deletes its results. */
public final class Session implements AutoCloseable {
    private final Client client;
    private final String id;
    private final Map<String, String> tokens;

    Session(Client client, String id, Map<String, String> tokens) {
        this.client = client;
        this.id = id;
        this.tokens = tokens;
    }

    /** Its UUID. */
    public String id() {
        return id;
    }

    /** By full name, a token that lets each domain join and do nothing else. */
    public Map<String, String> tokens() {
        return tokens;
    }

    /** Returns at once. The run begins when every domain has joined. */
    public void start() {
        client.call(stub -> stub.startSession(StartSessionRequest.newBuilder().setSessionId(id).build()));
    }

    /** Sends a value to "domain.port", or to an input of the top model. */
    public void insert(double time, String port, Object value) {
        var event = InputEvent.newBuilder().setTime(time).setPort(port).setValue(Value.of(value).toProto());
        var request = InsertEventsRequest.newBuilder().setSessionId(id).addEvents(event).build();
        client.call(stub -> stub.insertEvents(request));
    }

    /** Says that no more events follow, so that an experiment with {@code keep_open} may end. */
    public void endInput() {
        client.call(stub -> stub.insertEvents(InsertEventsRequest.newBuilder().setSessionId(id).setLast(true).build()));
    }

    /** Where it stands, and who waits for whom. */
    public devsbridge.v1.Session status() {
        var request = GetSessionRequest.newBuilder().setSessionId(id).build();
        return client.call(stub -> stub.getSession(request)).getSession();
    }

    /** Ends it, and returns its status when it has ended. Its results stay. */
    public devsbridge.v1.Session stop() {
        var request = StopSessionRequest.newBuilder().setSessionId(id).build();
        return client.call(stub -> stub.stopSession(request)).getSession();
    }

    /**
     * Hands over every event from the first as it becomes final, and returns the status once the session is done or
     * stopped. After a lost connection it tries for 60 s to go on from where it was.
     *
     * @throws SessionException if the session fails
     */
    public devsbridge.v1.Session watch(Consumer<Event> listener) throws InterruptedException {
        var request = WatchSessionRequest.newBuilder().setSessionId(id);
        var patience = new Patience(Patience.USUAL);
        while (true) {
            // A listener that throws must not leave the call open.
            Context.CancellableContext scope = Context.current().withCancellation();
            Context outer = scope.attach();
            Iterator<WatchSessionResponse> responses = client.call(stub -> stub.watchSession(request.build()));
            scope.detach(outer);
            try (scope) {
                while (awaitResponse(responses, patience)) {
                    WatchSessionResponse response = responses.next();
                    response.getEventsList().forEach(row -> listener.accept(Event.from(row)));
                    request.setPosition(response.getPosition());
                    if (hasEnded(response.getSession())) {
                        return response.getSession();
                    }
                }
            }
        }
    }

    /** The results recorded so far, in tag order. */
    public List<Event> events() {
        List<Event> events = new ArrayList<>();
        var request = ListEventsRequest.newBuilder().setSessionId(id);
        do {
            var page = client.call(stub -> stub.listEvents(request.build()));
            page.getEventsList().forEach(row -> events.add(Event.from(row)));
            request.setPageToken(page.getNextPageToken());
        } while (!request.getPageToken().isEmpty());
        return events;
    }

    @Override
    public void close() {
        client.call(stub -> stub.closeSession(CloseSessionRequest.newBuilder().setSessionId(id).build()));
    }

    /** False if the watch has broken off, and is to be asked for again. */
    private boolean awaitResponse(Iterator<?> responses, Patience patience) throws InterruptedException {
        BrokerException failure;
        try {
            if (client.call(unused -> responses.hasNext())) {
                patience.renew();
                return true;
            }
            failure = new BrokerException(BrokerException.CLOSED);
        } catch (BrokerException thrown) {
            failure = thrown;
        }
        if (Thread.interrupted()) {
            throw new InterruptedException();
        }
        if (!failure.isTransient() || !client.redial()) {
            throw failure;
        }
        patience.endure(failure);
        return false;
    }

    private static boolean hasEnded(devsbridge.v1.Session status) {
        SessionState state = status.getState();
        if (state == SessionState.SESSION_STATE_ERROR) {
            Failure failure = status.getFailure();
            String domain = failure.getDomain().isEmpty() ? "" : "domain `" + failure.getDomain() + "`: ";
            String tag = failure.hasTag() ? " (at " + Tag.from(failure.getTag()) + ")" : "";
            throw new SessionException(state, domain + failure.getMessage() + tag, null);
        }
        return state == SessionState.SESSION_STATE_DONE || state == SessionState.SESSION_STATE_ABORTED;
    }
}
