/*
 * The receiver of DVB IP Datacast notifications (ETSI TS 102 832).
 *
 * The loop
 *   1. Call ipdc_receiver_poll_event until it gives NULL. Join and leave the groups that the events
 *      name; show a message when it is active, and take it down when it is cancelled or removed.
 *   2. Sleep until a datagram comes, or for as long as ipdc_receiver_timeout says.
 *   3. Call ipdc_receiver_push_datagram or ipdc_receiver_advance, and begin again.
 *
 * Ownership
 *   What you pass in is only read during the call. A configuration, receiver, event or snapshot
 *   that you get is yours until you give it to its _free function, which also takes NULL. Bytes and
 *   text that you get from an event or a snapshot last as long as that does, also after the receiver.
 *
 * Threads
 *   The library starts no thread, opens no socket or file, and reads no clock. A handle may move
 *   between threads, but only one may use it at a time. Different handles share nothing.
 *
 * Errors
 *   A function that can fail returns an IpdcStatus, and ipdc_last_error says more. A pointer must be
 *   NULL or valid; a NULL that is not allowed is an error, not a crash. No panic leaves the library.
 *
 * Later releases add functions and enum values, and change no struct. Ignore a kind of event that
 * you do not know.
 *
 * Generated from the Rust source by: IPDC_BLESS=1 cargo test -p ipdc-ffi
 */

#ifndef IPDC_H
#define IPDC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/**
 * How a call went.
 */
typedef enum IpdcStatus {
  /**
   * It did what was asked.
   */
  IPDC_STATUS_OK = 0,
  /**
   * A pointer was NULL, or a value out of range. Nothing has changed.
   */
  IPDC_STATUS_BAD_ARGUMENT = 1,
  /**
   * A text or a snapshot could not be read. Nothing has changed.
   */
  IPDC_STATUS_BAD_FORMAT = 2,
  /**
   * A fault in the library. The receiver is of no more use: free it, and restore another.
   */
  IPDC_STATUS_INTERNAL = 3,
} IpdcStatus;

/**
 * How soon to act, from the least urgent.
 */
typedef enum IpdcUrgency {
  IPDC_URGENCY_UNKNOWN,
  IPDC_URGENCY_PAST,
  IPDC_URGENCY_FUTURE,
  IPDC_URGENCY_EXPECTED,
  IPDC_URGENCY_IMMEDIATE,
} IpdcUrgency;

/**
 * How great the threat is, from the least.
 */
typedef enum IpdcSeverity {
  IPDC_SEVERITY_UNKNOWN,
  IPDC_SEVERITY_MINOR,
  IPDC_SEVERITY_MODERATE,
  IPDC_SEVERITY_SEVERE,
  IPDC_SEVERITY_EXTREME,
} IpdcSeverity;

/**
 * How sure the event is, from the least.
 */
typedef enum IpdcCertainty {
  IPDC_CERTAINTY_UNKNOWN,
  IPDC_CERTAINTY_UNLIKELY,
  IPDC_CERTAINTY_POSSIBLE,
  IPDC_CERTAINTY_LIKELY,
  IPDC_CERTAINTY_OBSERVED,
} IpdcCertainty;

/**
 * What has happened.
 */
typedef enum IpdcEventKind {
  /**
   * Nothing to act on.
   */
  IPDC_EVENT_KIND_OTHER = 0,
  /**
   * Join the event's group, and push its datagrams.
   */
  IPDC_EVENT_KIND_JOIN = 1,
  /**
   * Leave the event's group.
   */
  IPDC_EVENT_KIND_LEAVE = 2,
  /**
   * A message and its payload have arrived.
   */
  IPDC_EVENT_KIND_LOADED = 3,
  /**
   * It will become active at its launch time.
   */
  IPDC_EVENT_KIND_WAITING = 4,
  /**
   * Show it, and alert the user.
   */
  IPDC_EVENT_KIND_ACTIVE = 5,
  /**
   * Take it down. The event's text is the reason.
   */
  IPDC_EVENT_KIND_CANCELLED = 6,
  /**
   * It is gone, from whatever state. The event's text is the reason.
   */
  IPDC_EVENT_KIND_REMOVED = 7,
  /**
   * Its content has changed.
   */
  IPDC_EVENT_KIND_UPDATED = 8,
  /**
   * It has sounded before, as before a restart or an eviction, and is active: show it without a sound.
   */
  IPDC_EVENT_KIND_RESTORED_ACTIVE = 9,
  /**
   * It was held before the restart, and is not active.
   */
  IPDC_EVENT_KIND_RESTORED = 10,
  /**
   * A message was refused. The event's text says why.
   */
  IPDC_EVENT_KIND_DISCARDED = 11,
  /**
   * Something on air breaks a standard. The event's text says what.
   */
  IPDC_EVENT_KIND_WARNING = 12,
} IpdcEventKind;

/**
 * The lists of a block.
 */
typedef enum IpdcList {
  /**
   * Such as "met". They have no names.
   */
  IPDC_LIST_CATEGORIES,
  /**
   * Such as "evacuate". They have no names.
   */
  IPDC_LIST_RESPONSE_TYPES,
  /**
   * Such as SAME and FFW.
   */
  IPDC_LIST_EVENT_CODES,
  /**
   * What the authority's own system adds.
   */
  IPDC_LIST_PARAMETERS,
} IpdcList;

/**
 * What a receiver is to listen to.
 */
typedef struct IpdcConfig IpdcConfig;

/**
 * Something that has happened.
 */
typedef struct IpdcEvent IpdcEvent;

/**
 * A handset's notification framework.
 */
typedef struct IpdcReceiver IpdcReceiver;

/**
 * A receiver's objects, timers, init containers and finished versions, as bytes to store.
 */
typedef struct IpdcSnapshot IpdcSnapshot;

/**
 * Borrowed bytes, with no zero at their end.
 */
typedef struct IpdcBytes {
  /**
   * NULL where there is no such thing.
   */
  const uint8_t *data;
  /**
   * How many.
   */
  size_t length;
} IpdcBytes;

/**
 * A CAP alert. The values of its enumerations are in lower case.
 */
typedef struct IpdcAlert {
  /**
   * Who has sent it.
   */
  struct IpdcBytes sender;
  /**
   * Its sender's name for it.
   */
  struct IpdcBytes identifier;
  /**
   * Such as "actual" or "exercise".
   */
  struct IpdcBytes status;
  /**
   * Such as "alert" or "update".
   */
  struct IpdcBytes message_type;
  /**
   * When it was sent, in milliseconds since 1970.
   */
  int64_t sent_ms;
  /**
   * How many blocks it has: one for each language, area and span of time.
   */
  size_t info_count;
  /**
   * The block to show: in force, for the handset's place, and in its user's language.
   */
  size_t shown_info;
  /**
   * Whether it is only the brief of a large alert, which is still to come.
   */
  bool is_brief;
} IpdcAlert;

/**
 * One block of a CAP alert. A text that it does not have is NULL, and such a time 0.
 */
typedef struct IpdcInfo {
  /**
   * Its language tag.
   */
  struct IpdcBytes language;
  /**
   * What has happened, such as "Flood".
   */
  struct IpdcBytes event;
  /**
   * One line to show: its headline, or else its event.
   */
  struct IpdcBytes headline;
  /**
   * What is happening.
   */
  struct IpdcBytes description;
  /**
   * What to do.
   */
  struct IpdcBytes instruction;
  /**
   * The authority's name, for people.
   */
  struct IpdcBytes sender_name;
  /**
   * A link to more.
   */
  struct IpdcBytes web;
  /**
   * Whom to ask.
   */
  struct IpdcBytes contact;
  /**
   * How soon to act.
   */
  enum IpdcUrgency urgency;
  /**
   * How great the threat is.
   */
  enum IpdcSeverity severity;
  /**
   * How sure it is.
   */
  enum IpdcCertainty certainty;
  /**
   * When it comes into force, in milliseconds since 1970.
   */
  int64_t effective_ms;
  /**
   * When the event itself is expected to begin.
   */
  int64_t onset_ms;
  /**
   * When it is over.
   */
  int64_t expires_ms;
  /**
   * How many areas it has. With none, it applies everywhere.
   */
  size_t area_count;
  /**
   * How many pictures, sounds and other files it has.
   */
  size_t resource_count;
} IpdcInfo;

/**
 * A value, with the name of its scheme.
 */
typedef struct IpdcNamedValue {
  /**
   * NULL where the list has no names.
   */
  struct IpdcBytes name;
  /**
   * Its value.
   */
  struct IpdcBytes value;
} IpdcNamedValue;

/**
 * A file that belongs to a block.
 */
typedef struct IpdcResource {
  /**
   * What it is, for people.
   */
  struct IpdcBytes description;
  /**
   * Its media type.
   */
  struct IpdcBytes media_type;
  /**
   * Where it is, or what it is called.
   */
  struct IpdcBytes uri;
  /**
   * Its bytes. NULL unless the alert holds them.
   */
  struct IpdcBytes content;
} IpdcResource;

/**
 * Where a block applies.
 */
typedef struct IpdcArea {
  /**
   * Its name, for people.
   */
  struct IpdcBytes description;
  /**
   * How many polygons and circles it has, but for garbled ones.
   */
  size_t shape_count;
  /**
   * How many geocodes it has.
   */
  size_t geocode_count;
} IpdcArea;

/**
 * A point on WGS 84.
 */
typedef struct IpdcPoint {
  /**
   * Degrees north.
   */
  double latitude;
  /**
   * Degrees east.
   */
  double longitude;
} IpdcPoint;

/**
 * A polygon or a circle.
 */
typedef struct IpdcShape {
  /**
   * A polygon's vertices, or a circle's centre.
   */
  const struct IpdcPoint *points;
  /**
   * How many. A circle has one.
   */
  size_t point_count;
  /**
   * A circle's radius in metres.
   */
  uint32_t radius;
} IpdcShape;

/**
 * An IP address and a UDP port.
 */
typedef struct IpdcAddress {
  /**
   * 4 or 6, or 0 for no address.
   */
  uint8_t version;
  /**
   * In network order. IPv4 uses the first four.
   */
  uint8_t ip[16];
  /**
   * In the host's order.
   */
  uint16_t port;
} IpdcAddress;

/**
 * A multicast group.
 */
typedef struct IpdcGroup {
  /**
   * The group and port.
   */
  struct IpdcAddress address;
  /**
   * The only sender that counts, if there is one. Joining for any sender works too.
   */
  struct IpdcAddress source;
} IpdcGroup;

/**
 * A payload or a media object.
 */
typedef struct IpdcPart {
  /**
   * Its content. NULL if it is only a reference.
   */
  struct IpdcBytes content;
  /**
   * Its media type.
   */
  struct IpdcBytes content_type;
  /**
   * The name by which it is referred to.
   */
  struct IpdcBytes uri;
} IpdcPart;

/**
 * The message that an event is about.
 */
typedef struct IpdcMessage {
  /**
   * Emergencies are type 3.
   */
  uint16_t notification_type;
  /**
   * With the type, it names the message through all its versions.
   */
  uint16_t id;
  /**
   * This version.
   */
  uint8_t version;
  /**
   * How many media objects it has.
   */
  size_t media_count;
  /**
   * Its payload. All is NULL if it has none.
   */
  struct IpdcPart payload;
} IpdcMessage;

/**
 * Where the handset is.
 */
typedef struct IpdcPosition {
  /**
   * Its best estimate.
   */
  struct IpdcPoint point;
  /**
   * How many metres from there it may really be.
   */
  uint32_t accuracy;
} IpdcPosition;

/**
 * Where the handset is and what its user reads. It is never sent or stored. All zeros knows nothing.
 */
typedef struct IpdcLocale {
  /**
   * Its position, or NULL.
   */
  const struct IpdcPosition *position;
  /**
   * The codes of the places that it is in, such as "SAME=006037", for areas that have no geometry.
   */
  const char *const *geocodes;
  /**
   * How many of those there are.
   */
  size_t geocode_count;
  /**
   * Language tags with commas between them, the preferred one first, such as "de-CH,en". Or NULL.
   */
  const char *languages;
} IpdcLocale;

/**
 * The present, on two clocks.
 */
typedef struct IpdcTime {
  /**
   * Milliseconds since 1970, UTC. It may jump.
   */
  int64_t wall_ms;
  /**
   * Milliseconds on a clock that never jumps and runs on in suspend, such as CLOCK_BOOTTIME.
   */
  uint64_t steady_ms;
} IpdcTime;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Gives the CAP alert that is an event's payload. It is an error if that is none.
 */
enum IpdcStatus ipdc_event_alert(const struct IpdcEvent *event, struct IpdcAlert *out);

/**
 * Gives one of the alert's blocks, counted from 0.
 */
enum IpdcStatus ipdc_event_info(const struct IpdcEvent *event, size_t info, struct IpdcInfo *out);

/**
 * Gives an item of one of a block's lists, which is an IpdcList. Count up until that fails.
 */
enum IpdcStatus ipdc_event_item(const struct IpdcEvent *event,
                                size_t info,
                                uint32_t list,
                                size_t index,
                                struct IpdcNamedValue *out);

/**
 * Gives one of a block's resources.
 */
enum IpdcStatus ipdc_event_resource(const struct IpdcEvent *event,
                                    size_t info,
                                    size_t index,
                                    struct IpdcResource *out);

/**
 * Gives one of a block's areas.
 */
enum IpdcStatus ipdc_event_area(const struct IpdcEvent *event,
                                size_t info,
                                size_t area,
                                struct IpdcArea *out);

/**
 * Gives one of an area's polygons and circles, the polygons first.
 */
enum IpdcStatus ipdc_event_shape(const struct IpdcEvent *event,
                                 size_t info,
                                 size_t area,
                                 size_t index,
                                 struct IpdcShape *out);

/**
 * Gives one of an area's geocodes.
 */
enum IpdcStatus ipdc_event_geocode(const struct IpdcEvent *event,
                                   size_t info,
                                   size_t area,
                                   size_t index,
                                   struct IpdcNamedValue *out);

/**
 * Why this thread's last failed call failed, in UTF-8. It lasts until the next one that fails.
 */
const char *ipdc_last_error(void);

/**
 * The default: every type on the platform's default channel, found from 224.0.23.14:9214.
 */
struct IpdcConfig *ipdc_config_new(void);

/**
 * Frees it. Receivers that were made with it go on.
 */
void ipdc_config_free(struct IpdcConfig *config);

/**
 * Uses another bootstrap group, such as `[ff05::12d]:9214`.
 */
enum IpdcStatus ipdc_config_set_bootstrap(struct IpdcConfig *config, struct IpdcAddress address);

/**
 * Sets the memory budget. Default: 128 MiB.
 */
enum IpdcStatus ipdc_config_set_memory(struct IpdcConfig *config, size_t bytes);

/**
 * Also follows this ESG provider's default channel.
 */
enum IpdcStatus ipdc_config_set_provider(struct IpdcConfig *config, uint16_t provider);

/**
 * Takes this notification type, and then only those that are subscribed to. Emergencies are type 3.
 */
enum IpdcStatus ipdc_config_subscribe(struct IpdcConfig *config, uint16_t notification_type);

/**
 * Also follows this service of the ESG.
 */
enum IpdcStatus ipdc_config_add_service(struct IpdcConfig *config, const char *id);

/**
 * Also follows the streams and sessions of this session description.
 */
enum IpdcStatus ipdc_config_add_sdp(struct IpdcConfig *config, const char *sdp);

/**
 * Has a large CAP alert become active on its brief, where that tells that the handset is in its area.
 * An event of the kind UPDATED then brings the whole alert.
 */
enum IpdcStatus ipdc_config_enable_early(struct IpdcConfig *config);

/**
 * Also takes drills. Show each as one: see ipdc_event_is_drill().
 */
enum IpdcStatus ipdc_config_enable_drills(struct IpdcConfig *config);

/**
 * Frees it.
 */
void ipdc_event_free(struct IpdcEvent *event);

/**
 * Its kind.
 */
enum IpdcEventKind ipdc_event_kind(const struct IpdcEvent *event);

/**
 * Whether its message is a drill, and must be shown as one.
 */
bool ipdc_event_is_drill(const struct IpdcEvent *event);

/**
 * When it happened, in milliseconds since 1970.
 */
int64_t ipdc_event_time(const struct IpdcEvent *event);

/**
 * A line of UTF-8, never NULL. Where its kind names no other, it is the start of a CAP alert's headline,
 * in the block to show, or of a text payload. A reason is "action", "active-time", "life-time", "evicted", "dismissed",
 * "filtered" or "untrusted".
 */
const char *ipdc_event_text(const struct IpdcEvent *event);

/**
 * Gives the group to join or leave.
 */
enum IpdcStatus ipdc_event_group(const struct IpdcEvent *event, struct IpdcGroup *out);

/**
 * Gives the message, in an event of its lifecycle.
 */
enum IpdcStatus ipdc_event_message(const struct IpdcEvent *event, struct IpdcMessage *out);

/**
 * Gives one of the message's media objects, counted from 0.
 */
enum IpdcStatus ipdc_event_media(const struct IpdcEvent *event, size_t index, struct IpdcPart *out);

/**
 * Gives the launch time of a message that is waiting, in milliseconds since 1970.
 */
enum IpdcStatus ipdc_event_launch_time(const struct IpdcEvent *event, int64_t *out);

/**
 * Sets the locale to begin with. A CAP alert for another place then causes no event.
 */
enum IpdcStatus ipdc_config_set_locale(struct IpdcConfig *config, struct IpdcLocale locale);

/**
 * Changes the locale. An alert whose area the handset has entered sounds, once for each launch. One
 * whose area it has left is removed.
 */
enum IpdcStatus ipdc_receiver_set_locale(struct IpdcReceiver *receiver,
                                         struct IpdcTime now,
                                         struct IpdcLocale locale);

/**
 * Changes only the position, which may be NULL. Call it with every fix: that costs next to nothing
 * until the handset is near the border of an alert's area.
 */
enum IpdcStatus ipdc_receiver_set_position(struct IpdcReceiver *receiver,
                                           struct IpdcTime now,
                                           const struct IpdcPosition *position);

/**
 * Makes a receiver that holds nothing. `config` may be NULL, for the default.
 */
enum IpdcStatus ipdc_receiver_new(const struct IpdcConfig *config,
                                  struct IpdcTime now,
                                  struct IpdcReceiver **out);

/**
 * Frees it.
 */
void ipdc_receiver_free(struct IpdcReceiver *receiver);

/**
 * Takes a UDP payload that came from `source` to the group `destination`. One that is malformed,
 * or of no session that is followed, is dropped, and is no error.
 */
enum IpdcStatus ipdc_receiver_push_datagram(struct IpdcReceiver *receiver,
                                            struct IpdcTime now,
                                            struct IpdcAddress source,
                                            struct IpdcAddress destination,
                                            const uint8_t *data,
                                            size_t length);

/**
 * Takes a message, aggregate or init container that came by poll or push.
 */
enum IpdcStatus ipdc_receiver_push_message(struct IpdcReceiver *receiver,
                                           struct IpdcTime now,
                                           const char *content_type,
                                           const uint8_t *data,
                                           size_t length);

/**
 * Says what the clock of the server of polls and pushes reads, in milliseconds since 1970, as by the
 * Date of its answer. Call it before ipdc_receiver_push_message(), so that a wrong clock does no harm.
 */
enum IpdcStatus ipdc_receiver_set_server_time(struct IpdcReceiver *receiver,
                                              struct IpdcTime now,
                                              int64_t server_ms);

/**
 * Lets time pass. Calling it early or often does no harm.
 */
enum IpdcStatus ipdc_receiver_advance(struct IpdcReceiver *receiver, struct IpdcTime now);

/**
 * Gives the milliseconds until it next needs the CPU, or -1 if no timer runs, as poll() takes them.
 */
enum IpdcStatus ipdc_receiver_timeout(struct IpdcReceiver *receiver,
                                      struct IpdcTime now,
                                      int32_t *out);

/**
 * Gives the next thing that has happened, or NULL.
 */
enum IpdcStatus ipdc_receiver_poll_event(struct IpdcReceiver *receiver, struct IpdcEvent **out);

/**
 * Says whether all that is wanted of a group's FDTs is held, and a carousel round has since brought
 * nothing new, so that the radio may sleep. Ask once a burst, not once a packet.
 */
enum IpdcStatus ipdc_receiver_holds_all(struct IpdcReceiver *receiver,
                                        struct IpdcAddress group,
                                        bool *out);

/**
 * Replaces the filters with `count` rules such as "1=7,8" or "region=north", of which all must
 * match, or with `any` one. What they now let through comes with the next carousel round.
 */
enum IpdcStatus ipdc_receiver_set_filters(struct IpdcReceiver *receiver,
                                          const char *const *rules,
                                          size_t count,
                                          bool any);

/**
 * Says which moment of the programme is on screen, in milliseconds since 1970 by the RTP sender's
 * clock, so that actions on RTP fire on their frame. NULL goes back to the wall clock.
 */
enum IpdcStatus ipdc_receiver_set_media_clock(struct IpdcReceiver *receiver,
                                              struct IpdcTime now,
                                              const int64_t *presented_ms);

/**
 * The user has dismissed a message. Only a newer version launches it again.
 */
enum IpdcStatus ipdc_receiver_dismiss(struct IpdcReceiver *receiver,
                                      struct IpdcTime now,
                                      uint16_t notification_type,
                                      uint16_t id);

/**
 * Gives a number that changes when a stored snapshot has gone out of date.
 */
enum IpdcStatus ipdc_receiver_revision(struct IpdcReceiver *receiver, uint64_t *out);

/**
 * Takes a snapshot. Take the waiting events first: they are not part of it.
 */
enum IpdcStatus ipdc_receiver_snapshot(struct IpdcReceiver *receiver, struct IpdcSnapshot **out);

/**
 * Its bytes. Every later release reads them.
 */
struct IpdcBytes ipdc_snapshot_bytes(const struct IpdcSnapshot *snapshot);

/**
 * Frees it.
 */
void ipdc_snapshot_free(struct IpdcSnapshot *snapshot);

/**
 * Makes a receiver that goes on from a snapshot's bytes. `config` may be NULL, for the default.
 */
enum IpdcStatus ipdc_receiver_restore(const struct IpdcConfig *config,
                                      struct IpdcTime now,
                                      const uint8_t *data,
                                      size_t length,
                                      struct IpdcReceiver **out);

/**
 * Trusts the public key in this PEM file, and the working keys that it certifies. With any key, a receiver takes
 * only what is signed and is no recording. Check the status: a library that was built without signatures fails here.
 */
enum IpdcStatus ipdc_config_trust(struct IpdcConfig *config,
                                  const uint8_t *pem,
                                  size_t length);

/**
 * A trusting receiver refuses what its own clock says was void more than this many seconds ago. Default: a day.
 */
enum IpdcStatus ipdc_config_set_max_age(struct IpdcConfig *config,
                                        uint64_t seconds);

/**
 * Takes the header Ipdc-Time of a server's answer, by which a trusting receiver learns that server's time.
 * Call it as the answer comes, and before ipdc_receiver_push_message().
 */
enum IpdcStatus ipdc_receiver_set_signed_time(struct IpdcReceiver *receiver,
                                              struct IpdcTime now,
                                              const char *value);

/**
 * Takes the next bytes of a DVB-H transport stream: packets of 188 or 204 bytes, in pieces of any length. It finds the
 * groups by itself. This and the next three calls fail in a library that was built without the feature link.
 */
enum IpdcStatus ipdc_receiver_push_transport_stream(struct IpdcReceiver *receiver,
                                                    struct IpdcTime now,
                                                    const uint8_t *data,
                                                    size_t length);

/**
 * Takes a whole section with its CRC, from a tuner that filters PIDs by itself.
 */
enum IpdcStatus ipdc_receiver_push_section(struct IpdcReceiver *receiver,
                                           struct IpdcTime now,
                                           uint16_t pid,
                                           const uint8_t *data,
                                           size_t length);

/**
 * Gives the number of PIDs that it needs, and writes the first `capacity` of them. Ask again after each section or event.
 */
enum IpdcStatus ipdc_receiver_pids(struct IpdcReceiver *receiver,
                                   uint16_t *pids,
                                   size_t capacity,
                                   size_t *out);

/**
 * Gives the milliseconds until the next burst that it needs, or 0 if the radio has to stay on. The radio may sleep
 * if it can be receiving again by then. Ask after each push of packets or sections.
 */
enum IpdcStatus ipdc_receiver_sleep_time(struct IpdcReceiver *receiver,
                                         struct IpdcTime now,
                                         uint32_t *out);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* IPDC_H */
