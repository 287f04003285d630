/* Calls every function of the header, on virtual time, with packets that are put together here. */
#include <assert.h>
#include <ipdc.h>
#include <stdio.h>
#include <string.h>

#define OK(call) assert((call) == IPDC_STATUS_OK)
#define GENERIC "application/vnd.dvb.notif-generic+xml"

static const int64_t START_MS = 1790000000000; /* 3998988800 on the NTP scale */
static const IpdcAddress SENDER = {4, {127, 0, 0, 1}, 0}, CHANNEL = {4, {239, 255, 0, 1}, 4001};
static const char PAYLOAD[] = "Flood";
static const char FDT[] =
    "<FDT-Instance xmlns='urn:dvb:ipdc:cdp:flute:fdt:2005' Expires='3998999999' FEC-OTI-FEC-Encoding-ID='0' FEC-OTI-Encoding-Symbol-Length='1400'"
    " FEC-OTI-Maximum-Source-Block-Length='64'>"
    "<File TOI='1' Content-Location='a' Content-Length='5' Content-Type='text/plain'>"
    "<NotificationMessageDescription xmlns='urn:dvb:ipdc:notif:FDText:2008'"
    " NotificationType='3' MessageID='7' Version='1' Action='0'>"
    "<TimingInformation active_time='60000'/><FilterElementList>AQAH</FilterElementList>"
    "</NotificationMessageDescription></File></FDT-Instance>";

static IpdcTime at(int seconds) { return (IpdcTime){START_MS + 1000 * seconds, 1000 * (uint64_t)seconds}; }

static bool is(IpdcBytes bytes, const char *text) {
    return bytes.length == strlen(text) && !memcmp(bytes.data, text, bytes.length);
}

/* An object of one symbol on TSI 2: LCT (RFC 3451), EXT_FDT and EXT_FTI (RFC 3926), no FEC. Returns its length. */
static size_t flute(uint8_t *packet, uint8_t toi, const char *text) {
    size_t length = strlen(text);
    const uint8_t header[36] = {
        0x10, 0x10, 8, 0, 0, 0, 0, 0, 0, 2, 0, toi,
        192, 0x10, 0, 1,
        64, 4, 0, 0, 0, 0, (uint8_t)(length >> 8), (uint8_t)length, 0, 0, 0x05, 0x78, 0, 0, 0, 64,
        0, 0, 0, 0,
    };
    memcpy(packet, header, 36);
    memcpy(packet + 36, text, length);
    return 36 + length;
}

static void push(IpdcReceiver *receiver, int seconds, uint8_t toi, const char *text) {
    uint8_t packet[1500];
    OK(ipdc_receiver_push_datagram(receiver, at(seconds), SENDER, CHANNEL, packet, flute(packet, toi, text)));
}

static void carousel(IpdcReceiver *receiver, int seconds) {
    for (int round = 0; round < 3; round++) {
        push(receiver, seconds, 0, FDT);
        push(receiver, seconds, 1, PAYLOAD);
    }
}

static IpdcEvent *next(IpdcReceiver *receiver) {
    IpdcEvent *event;
    OK(ipdc_receiver_poll_event(receiver, &event));
    printf("%d %s\n", ipdc_event_kind(event), ipdc_event_text(event));
    fflush(stdout);
    return event;
}

static void expect(IpdcReceiver *receiver, IpdcEventKind kind, const char *text) {
    IpdcEvent *event = next(receiver);
    assert(ipdc_event_kind(event) == kind && !strcmp(ipdc_event_text(event), text));
    ipdc_event_free(event);
}

static IpdcConfig *configure(void) {
    IpdcConfig *config = ipdc_config_new();
    OK(ipdc_config_set_bootstrap(config, (IpdcAddress){6, {0xff, 0x05, [14] = 0x01, 0x2d}, 9214}));
    OK(ipdc_config_set_memory(config, 2 << 20));
    OK(ipdc_config_set_provider(config, 1));
    OK(ipdc_config_subscribe(config, 3));
    OK(ipdc_config_add_service(config, "urn:example:tv"));
    OK(ipdc_config_add_sdp(config, "v=0\nc=IN IP4 239.255.0.1\na=flute-tsi:2\nm=application 4001 FLUTE/UDP 0\n"));
    return config;
}

static void joins(IpdcReceiver *receiver) {
    IpdcEvent *event = next(receiver);
    IpdcGroup group;
    OK(ipdc_event_group(event, &group));
    assert(group.address.port == 4001 && !memcmp(group.address.ip, CHANNEL.ip, 16) && group.source.version == 0);
    ipdc_event_free(event);
    expect(receiver, IPDC_EVENT_KIND_JOIN, "[ff05::12d]:9214");
}

static void an_alert_lives_through_a_restart(void) {
    IpdcConfig *config = configure();
    IpdcReceiver *receiver;
    OK(ipdc_receiver_new(config, at(0), &receiver));
    joins(receiver);

    const char *south[] = {"1=8"}, *both[] = {"1=7,8"};
    OK(ipdc_receiver_set_filters(receiver, south, 1, false));
    carousel(receiver, 0);
    assert(!next(receiver));
    bool holds_all;
    OK(ipdc_receiver_set_filters(receiver, both, 1, false));
    OK(ipdc_receiver_holds_all(receiver, CHANNEL, &holds_all));
    assert(!holds_all);
    carousel(receiver, 1);
    OK(ipdc_receiver_holds_all(receiver, CHANNEL, &holds_all));
    assert(holds_all);
    expect(receiver, IPDC_EVENT_KIND_LOADED, PAYLOAD);
    IpdcEvent *active = next(receiver);
    assert(ipdc_event_kind(active) == IPDC_EVENT_KIND_ACTIVE && ipdc_event_time(active) == at(1).wall_ms);

    IpdcSnapshot *snapshot;
    OK(ipdc_receiver_snapshot(receiver, &snapshot));
    ipdc_receiver_free(receiver);
    /* Both outlive the receiver. */
    IpdcMessage message;
    OK(ipdc_event_message(active, &message));
    assert(message.notification_type == 3 && message.id == 7 && message.version == 1 && message.media_count == 0);
    assert(is(message.payload.content, PAYLOAD) && is(message.payload.content_type, "text/plain"));
    ipdc_event_free(active);
    IpdcBytes stored = ipdc_snapshot_bytes(snapshot);
    assert(ipdc_receiver_restore(config, at(21), stored.data, stored.length - 1, &receiver) == IPDC_STATUS_BAD_FORMAT);
    assert(!receiver && strstr(ipdc_last_error(), "damaged"));
    OK(ipdc_receiver_restore(config, at(21), stored.data, stored.length, &receiver));
    ipdc_snapshot_free(snapshot);
    ipdc_config_free(config);

    joins(receiver);
    expect(receiver, IPDC_EVENT_KIND_RESTORED_ACTIVE, PAYLOAD);
    int32_t timeout;
    OK(ipdc_receiver_timeout(receiver, at(21), &timeout));
    assert(timeout == 40000);
    uint64_t before, after;
    OK(ipdc_receiver_revision(receiver, &before));
    OK(ipdc_receiver_dismiss(receiver, at(22), 3, 7));
    OK(ipdc_receiver_revision(receiver, &after));
    assert(before != after);
    expect(receiver, IPDC_EVENT_KIND_CANCELLED, "dismissed");
    carousel(receiver, 23);
    assert(!next(receiver));
    OK(ipdc_receiver_advance(receiver, at(90000)));
    expect(receiver, IPDC_EVENT_KIND_REMOVED, "life-time");
    OK(ipdc_receiver_timeout(receiver, at(90000), &timeout));
    assert(timeout == -1);
    ipdc_receiver_free(receiver);
}

static void a_pushed_message_waits_and_mistakes_are_errors(void) {
    static const char XML[] =
        "<NotificationDescription xmlns='urn:dvb:ipdc:notification:2008' NotificationType='3' MessageID='1' Version='1'>"
        "<MediaObjectRef>map.png</MediaObjectRef><TimingInformation launch_time='3998988809'/></NotificationDescription>";
    IpdcReceiver *receiver;
    OK(ipdc_receiver_new(NULL, at(0), &receiver));
    expect(receiver, IPDC_EVENT_KIND_JOIN, "224.0.23.14:9214");
    OK(ipdc_receiver_set_media_clock(receiver, at(0), &START_MS));
    OK(ipdc_receiver_set_media_clock(receiver, at(0), NULL));
    OK(ipdc_receiver_push_message(receiver, at(0), GENERIC, (const uint8_t *)XML, strlen(XML)));
    expect(receiver, IPDC_EVENT_KIND_LOADED, "");
    IpdcEvent *waiting = next(receiver);
    int64_t launch;
    IpdcPart map;
    IpdcGroup group;
    OK(ipdc_event_launch_time(waiting, &launch));
    OK(ipdc_event_media(waiting, 0, &map));
    assert(launch == at(9).wall_ms && is(map.uri, "map.png") && !map.content.data);
    assert(ipdc_event_media(waiting, 1, &map) == IPDC_STATUS_BAD_ARGUMENT);
    assert(ipdc_event_group(waiting, &group) == IPDC_STATUS_BAD_ARGUMENT);
    ipdc_event_free(waiting);

    const char *rules[] = {"north"};
    assert(ipdc_receiver_set_filters(receiver, rules, 1, true) == IPDC_STATUS_BAD_FORMAT);
    assert(ipdc_receiver_advance(NULL, at(0)) == IPDC_STATUS_BAD_ARGUMENT);
    assert(!strcmp(ipdc_last_error(), "receiver: is NULL"));
    assert(ipdc_receiver_poll_event(receiver, NULL) == IPDC_STATUS_BAD_ARGUMENT);
    assert(ipdc_receiver_push_datagram(receiver, at(0), SENDER, CHANNEL, NULL, 1) == IPDC_STATUS_BAD_ARGUMENT);
    assert(ipdc_receiver_push_datagram(receiver, at(0), SENDER, CHANNEL, (const uint8_t *)XML, (size_t)-1) == IPDC_STATUS_BAD_ARGUMENT);
    assert(ipdc_receiver_push_datagram(receiver, at(0), (IpdcAddress){0}, CHANNEL, NULL, 0) == IPDC_STATUS_BAD_ARGUMENT);
    OK(ipdc_receiver_advance(receiver, (IpdcTime){INT64_MIN, 0}));
    OK(ipdc_receiver_advance(receiver, (IpdcTime){INT64_MAX, UINT64_MAX}));
    ipdc_receiver_free(receiver);
    ipdc_receiver_free(NULL);
    ipdc_event_free(NULL);
}

static void an_alert_shows_in_its_area_and_gives_its_fields(void) {
    static const char CONTAINER[] =
        "Content-Type: multipart/related; boundary=b; type=\"" GENERIC "\"\r\n\r\n--b\r\nContent-Type: " GENERIC "\r\n\r\n"
        "<NotificationDescription xmlns='urn:dvb:ipdc:notification:2008' NotificationType='3' MessageID='1' Version='1'"
        " Action='3' x-ipdc-drill='0'><NotificationPayloadRef>cid:a</NotificationPayloadRef></NotificationDescription>\r\n"
        "--b\r\nContent-Type: text/xml\r\nContent-ID: <a>\r\n\r\n"
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>17</identifier><sender>s</sender>"
        "<sent>2026-09-21T14:13:20+00:00</sent><status>Exercise</status><msgType>Alert</msgType>"
        "<info><headline>Flood</headline><area><circle>46,7 5</circle></area></info>"
        "<info><language>de-CH</language><category>Met</category><severity>Severe</severity><headline>Hochwasser</headline>"
        "<resource><derefUri>c2lyZW4=</derefUri></resource><area><polygon>46,7 46,8 47,7</polygon><circle>46,7 5</circle>"
        "<geocode><valueName>UGC</valueName><value>A</value></geocode></area></info></alert>\r\n--b--\r\n";
    const char *geocodes[] = {"UGC=B"};
    IpdcConfig *config = ipdc_config_new();
    IpdcReceiver *receiver;
    OK(ipdc_config_enable_early(config));
    OK(ipdc_config_enable_drills(config));
    OK(ipdc_config_set_locale(config, (IpdcLocale){&(IpdcPosition){{10, 10}, 50}, geocodes, 1, "de,en"}));
    OK(ipdc_receiver_new(config, at(0), &receiver));
    ipdc_config_free(config);
    expect(receiver, IPDC_EVENT_KIND_JOIN, "224.0.23.14:9214");
    OK(ipdc_receiver_push_message(receiver, at(0), "application/vnd.dvb.notif-container+xml", (const uint8_t *)CONTAINER, strlen(CONTAINER)));
    assert(!next(receiver));

    assert(ipdc_receiver_set_position(receiver, at(1), &(IpdcPosition){{91, 0}, 0}) == IPDC_STATUS_BAD_ARGUMENT);
    OK(ipdc_receiver_set_position(receiver, at(1), &(IpdcPosition){{46.01, 7.01}, 0}));
    expect(receiver, IPDC_EVENT_KIND_LOADED, "Hochwasser");
    IpdcEvent *active = next(receiver);
    IpdcAlert alert;
    IpdcInfo info;
    IpdcArea area;
    IpdcShape polygon, circle;
    IpdcNamedValue category, geocode;
    IpdcResource sound;
    OK(ipdc_event_alert(active, &alert));
    assert(ipdc_event_is_drill(active) && is(alert.identifier, "17") && alert.sent_ms == START_MS && alert.shown_info == 1);
    OK(ipdc_event_info(active, alert.shown_info, &info));
    assert(is(info.language, "de-CH") && info.severity == IPDC_SEVERITY_SEVERE && !info.instruction.data && !info.expires_ms);
    OK(ipdc_event_item(active, 1, IPDC_LIST_CATEGORIES, 0, &category));
    OK(ipdc_event_resource(active, 1, 0, &sound));
    OK(ipdc_event_area(active, 1, 0, &area));
    OK(ipdc_event_shape(active, 1, 0, 0, &polygon));
    OK(ipdc_event_shape(active, 1, 0, 1, &circle));
    OK(ipdc_event_geocode(active, 1, 0, 0, &geocode));
    assert(is(category.value, "met") && is(sound.content, "siren") && area.shape_count == 2 && is(geocode.name, "UGC"));
    assert(polygon.point_count == 3 && polygon.points[1].longitude == 8 && circle.radius == 5000);
    assert(ipdc_event_info(active, 2, &info) == IPDC_STATUS_BAD_ARGUMENT);
    assert(ipdc_event_item(active, 1, 99, 0, &category) == IPDC_STATUS_BAD_ARGUMENT);
    ipdc_event_free(active);

    OK(ipdc_receiver_set_locale(receiver, at(2), (IpdcLocale){0}));
    expect(receiver, IPDC_EVENT_KIND_UPDATED, "Flood");
    ipdc_receiver_free(receiver);
}

/* The test vector of docs/signatures.md. FEATURES says whether the library was built with its features. */
static void a_trusting_receiver_takes_only_what_is_signed(void) {
    static const char KEY[] =
        "-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEA11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=\n-----END PUBLIC KEY-----\n";
    IpdcConfig *config = ipdc_config_new();
#ifdef FEATURES
    char container[] =
        "Content-Type: multipart/related; boundary=b; type=\"" GENERIC "\"\r\n\r\n--b\r\nContent-Type: " GENERIC "\r\n\r\n"
        "<NotificationDescription xmlns='urn:dvb:ipdc:notification:2008' NotificationType='3' MessageID='7' Version='1'"
        " x-ipdc-stamp='1790000000000' x-ipdc-signature='ECH+Md+hVKJhAaDEUGwAAaDEh1qAAAAAAJUBlXmgFzvavmT95SKz9imx+m7r"
        "jYU+RLCmaFRhvMpoSYvcvcGtCbFWTgH6RbVpuZqnssO6giM9jh4abs+W/w4'>"
        "<NotificationPayloadRef>cid:1.7.3@ipdc</NotificationPayloadRef><TimingInformation active_time='600000'/>"
        "<FilterElementList>AQAH</FilterElementList></NotificationDescription>\r\n"
        "--b\r\nContent-Type: text/plain\r\nContent-ID: <1.7.3@ipdc>\r\n\r\nBlood\r\n--b--\r\n";
    const char *type = "application/vnd.dvb.notif-container+xml";
    IpdcReceiver *receiver;
    assert(ipdc_config_trust(config, (const uint8_t *)KEY, 40) == IPDC_STATUS_BAD_FORMAT);
    OK(ipdc_config_trust(config, (const uint8_t *)KEY, strlen(KEY)));
    OK(ipdc_config_set_max_age(config, 60));
    OK(ipdc_receiver_new(config, at(0), &receiver));
    expect(receiver, IPDC_EVENT_KIND_JOIN, "224.0.23.14:9214");
    OK(ipdc_receiver_push_message(receiver, at(0), type, (const uint8_t *)container, strlen(container)));
    expect(receiver, IPDC_EVENT_KIND_DISCARDED, "signature: is wrong: this is not what its key has signed");
    *strstr(container, "Blood") = 'F';
    OK(ipdc_receiver_push_message(receiver, at(0), type, (const uint8_t *)container, strlen(container)));
    expect(receiver, IPDC_EVENT_KIND_LOADED, PAYLOAD);
    expect(receiver, IPDC_EVENT_KIND_ACTIVE, PAYLOAD);
    OK(ipdc_receiver_set_signed_time(receiver, at(0), "not one"));
    IpdcEvent *warning = next(receiver);
    assert(ipdc_event_kind(warning) == IPDC_EVENT_KIND_WARNING);
    ipdc_event_free(warning);
    ipdc_receiver_free(receiver);
#else
    assert(ipdc_config_trust(config, (const uint8_t *)KEY, strlen(KEY)) == IPDC_STATUS_BAD_ARGUMENT);
#endif
    ipdc_config_free(config);
}

#ifdef FEATURES
/* That object in UDP, IPv4 and an MPE section (EN 301 192, 7.1) of a stream without MPE-FEC. Returns its length. */
static size_t section(uint8_t *bytes, uint8_t delta_t, bool ends_burst, uint8_t toi, const char *text) {
    size_t udp = 8 + flute(bytes + 40, toi, text), ip = 20 + udp, rest = 13 + ip;
    const uint8_t headers[40] = {
        0x3e, (uint8_t)(0xb0 | rest >> 8), (uint8_t)rest, 1, 0, 0xc1, 0, 0,
        delta_t >> 4, (uint8_t)(delta_t << 4 | (ends_burst ? 0x0f : 0x0b)), 0xff, 0xff,
        0x45, 0, (uint8_t)(ip >> 8), (uint8_t)ip, 0, 0, 0, 0, 1, 17, 0, 0, 10, 0, 0, 1, 239, 255, 0, 1,
        0x0f, 0xa1, 0x0f, 0xa1, (uint8_t)(udp >> 8), (uint8_t)udp, 0, 0,
    };
    memcpy(bytes, headers, 40);
    uint32_t crc = 0xffffffff;
    for (size_t bit = 0; bit < 8 * (12 + ip); bit++) {
        crc = crc << 1 ^ ((crc >> 31 ^ (uint32_t)bytes[bit / 8] >> (7 - bit % 8)) & 1 ? 0x04c11db7u : 0);
    }
    for (size_t byte = 0; byte < 4; byte++) bytes[12 + ip + byte] = (uint8_t)(crc >> (24 - 8 * byte));
    return 16 + ip;
}
#endif

static void a_tuner_gives_sections_or_packets_and_learns_when_to_sleep(void) {
    IpdcConfig *config = ipdc_config_new();
    IpdcReceiver *receiver;
    uint32_t millis;
    OK(ipdc_config_set_bootstrap(config, CHANNEL));
    OK(ipdc_config_add_sdp(config, "v=0\nc=IN IP4 239.255.0.1\na=flute-tsi:2\nm=application 4001 FLUTE/UDP 0\n"));
    OK(ipdc_receiver_new(config, at(0), &receiver));
#ifdef FEATURES
    uint8_t bytes[1500], packet[188] = {0x47, 0x41, 0x02, 0x10, 0};
    expect(receiver, IPDC_EVENT_KIND_JOIN, "239.255.0.1:4001");
    OK(ipdc_receiver_push_section(receiver, at(0), 0x102, bytes, section(bytes, 200, false, 0, FDT)));
    OK(ipdc_receiver_sleep_time(receiver, at(0), &millis));
    assert(millis == 0);
    memset(packet + 5, 0xff, 183);
    section(packet + 5, 199, true, 1, PAYLOAD);
    OK(ipdc_receiver_push_transport_stream(receiver, at(0), packet, 188));
    expect(receiver, IPDC_EVENT_KIND_LOADED, PAYLOAD);
    expect(receiver, IPDC_EVENT_KIND_ACTIVE, PAYLOAD);
    OK(ipdc_receiver_sleep_time(receiver, at(0), &millis));
    assert(millis == 1990);

    uint16_t pids[4] = {9, 9, 9, 9};
    size_t count;
    OK(ipdc_receiver_pids(receiver, pids, 2, &count));
    assert(count == 3 && pids[1] == 0x10 && pids[2] == 9);
    OK(ipdc_receiver_pids(receiver, pids, 4, &count));
    assert(pids[2] == 0x102 && ipdc_receiver_pids(receiver, NULL, 4, &count) == IPDC_STATUS_BAD_ARGUMENT);
#else
    assert(ipdc_receiver_sleep_time(receiver, at(0), &millis) == IPDC_STATUS_BAD_ARGUMENT && millis == 0);
#endif
    ipdc_receiver_free(receiver);
    ipdc_config_free(config);
}

int main(void) {
    a_tuner_gives_sections_or_packets_and_learns_when_to_sleep();
    a_trusting_receiver_takes_only_what_is_signed();
    an_alert_shows_in_its_area_and_gives_its_fields();
    an_alert_lives_through_a_restart();
    a_pushed_message_waits_and_mistakes_are_errors();
    return 0;
}
