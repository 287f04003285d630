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
   * It was active before the restart, and still is: show it without a sound.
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
 * Frees it.
 */
void ipdc_event_free(struct IpdcEvent *event);

/**
 * Its kind.
 */
enum IpdcEventKind ipdc_event_kind(const struct IpdcEvent *event);

/**
 * When it happened, in milliseconds since 1970.
 */
int64_t ipdc_event_time(const struct IpdcEvent *event);

/**
 * A line of UTF-8, never NULL. Where its kind names no other, it is a CAP alert's headline or the
 * start of a text payload. A reason is "action", "active-time", "life-time", "evicted" or "dismissed".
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

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* IPDC_H */
