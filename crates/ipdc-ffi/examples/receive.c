/* Prints alerts from IPv4 multicast on loopback. Try it with: ipdc send examples/flood.cap
 *
 *     cc receive.c $(pkg-config --cflags --libs ipdc) -o receive
 */
#define _DEFAULT_SOURCE
#include <arpa/inet.h>
#include <ipdc.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { MAX_GROUPS = 16 };
static struct pollfd sockets[MAX_GROUPS];
static IpdcAddress groups[MAX_GROUPS];
static int joined;

static void check(IpdcStatus status) {
    if (status != IPDC_STATUS_OK) {
        fprintf(stderr, "%s\n", ipdc_last_error());
        exit(1);
    }
}

static int64_t milliseconds(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return (int64_t)time.tv_sec * 1000 + time.tv_nsec / 1000000;
}

static IpdcTime now(void) {
    return (IpdcTime){milliseconds(CLOCK_REALTIME), (uint64_t)milliseconds(CLOCK_BOOTTIME)};
}

static void join(IpdcAddress group) {
    if (group.version != 4 || joined == MAX_GROUPS) return;
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(group.port)};
    memcpy(&address.sin_addr, group.ip, 4);
    struct ip_mreq membership = {address.sin_addr, {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_DGRAM, 0), yes = 1;
    if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes) ||
        bind(fd, (struct sockaddr *)&address, sizeof address) ||
        setsockopt(fd, IPPROTO_IP, IP_ADD_MEMBERSHIP, &membership, sizeof membership)) {
        perror("join");
        close(fd);
        return;
    }
    groups[joined] = group;
    sockets[joined++] = (struct pollfd){.fd = fd, .events = POLLIN};
}

static void leave(IpdcAddress group) {
    for (int n = 0; n < joined; n++) {
        if (groups[n].port == group.port && !memcmp(groups[n].ip, group.ip, sizeof group.ip)) {
            close(sockets[n].fd);
            joined--;
            sockets[n] = sockets[joined];
            groups[n] = groups[joined];
            return;
        }
    }
}

static void handle(const IpdcEvent *event) {
    IpdcEventKind kind = ipdc_event_kind(event);
    IpdcGroup group;
    IpdcMessage message;
    bool shows = kind == IPDC_EVENT_KIND_ACTIVE || kind == IPDC_EVENT_KIND_RESTORED_ACTIVE;
    if (kind == IPDC_EVENT_KIND_JOIN || kind == IPDC_EVENT_KIND_LEAVE) {
        check(ipdc_event_group(event, &group));
        (kind == IPDC_EVENT_KIND_JOIN ? join : leave)(group.address);
    } else if (shows || kind == IPDC_EVENT_KIND_CANCELLED || kind == IPDC_EVENT_KIND_REMOVED) {
        check(ipdc_event_message(event, &message));
        printf("%s %d/%d: %s\n", shows ? "show" : "hide", message.notification_type,
               message.id, ipdc_event_text(event));
        fflush(stdout);
    }
}

int main(void) {
    static uint8_t data[65536];
    IpdcReceiver *receiver;
    check(ipdc_receiver_new(NULL, now(), &receiver));
    for (;;) {
        IpdcEvent *event;
        while (check(ipdc_receiver_poll_event(receiver, &event)), event) {
            handle(event);
            ipdc_event_free(event);
        }
        int32_t timeout;
        check(ipdc_receiver_timeout(receiver, now(), &timeout));
        int ready = poll(sockets, (nfds_t)joined, timeout);
        check(ipdc_receiver_advance(receiver, now()));
        for (int n = 0; ready > 0 && n < joined; n++) {
            struct sockaddr_in from;
            socklen_t size = sizeof from;
            ssize_t length = recvfrom(sockets[n].fd, data, sizeof data, MSG_DONTWAIT, (struct sockaddr *)&from, &size);
            if (length < 0) continue;
            IpdcAddress source = {.version = 4};
            memcpy(source.ip, &from.sin_addr, 4);
            check(ipdc_receiver_push_datagram(receiver, now(), source, groups[n], data, (size_t)length));
        }
    }
}
