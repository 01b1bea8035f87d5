#!/bin/sh
# A shell script that owns its loop: a valve that carries out the latest order 2 s after it came.
# The shell has only whole numbers, which is enough for the times in this experiment.
set -eu

# call METHOD [FIELDS] prints the response on one line, without spaces.
call() {
    # grpcurl fills the token in itself, so that it does not show in the list of processes.
    response=$(grpcurl -plaintext -emit-defaults -expand-headers -H 'authorization: Bearer ${DEVSBRIDGE_TOKEN}' \
        -d "{\"session_id\": \"$DEVSBRIDGE_SESSION\", \"domain\": \"$DEVSBRIDGE_DOMAIN\"${2:+, $2}}" \
        "${DEVSBRIDGE_BROKER#http://}" "devsbridge.v1.CycleService/$1") || exit
    set -f
    printf %s $response
}

# number FIELD RESPONSE prints the last value of a field, without the quotes that JSON gives a 64-bit integer.
number() {
    rest=${2##*\""$1"\":}
    rest=${rest#\"}
    printf %s "${rest%%[\",\}]*}"
}

call Attach '"description": {
    "inputs": [{"name": "order", "type": "VALUE_TYPE_INT"}],
    "outputs": [{"name": "inflow", "type": "VALUE_TYPE_INT"}]}' >/dev/null

# The time of the next event, which is empty while the valve is at rest.
due=
while :; do
    cycle=$(call StartCycle "${due:+\"next_time\": $due}")
    case $cycle in
    *'"done":true'*) break ;;
    *'"imminent":true'*)
        call GenerateEvents "\"events\": [{\"port\": \"inflow\", \"value\": {\"int_value\": $order}}]" >/dev/null
        due=
        ;;
    esac
    bag=$(call ReceiveEvents)
    case $bag in
    *intValue*)
        order=$(number intValue "$bag")
        due=$(($(number time "$cycle") + 2))
        ;;
    esac
    call EndCycle >/dev/null
done
