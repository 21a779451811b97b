// The work of bench/work/stages on DPDK, on one core. Usage: packets none|router|nat
// It makes the frames of gen:flows=65536 in mbufs, 32 a burst, does the work, and frees them. Prints packets a second.
#include <rte_eal.h>
#include <rte_ether.h>
#include <rte_hash.h>
#include <rte_hash_crc.h>
#include <rte_ip.h>
#include <rte_lpm.h>
#include <rte_mbuf.h>
#include <rte_net.h>
#include <rte_udp.h>
#include <stdio.h>

#include "clock.h"

enum { BURST = 32, POOL = 8191, CACHE = 256, SIZE = 64, FLOWS = 65536, WARM_UP = 100000, ROUNDS = 1000000 };
enum { NEXT_HOP = 7, FIRST_PUBLIC_PORT = 1024, PORTS_PER_ADDRESS = 32768 };
static const uint32_t PUBLIC_ADDRESS = RTE_IPV4(203, 0, 113, 1);

struct frame {
  struct rte_ether_hdr ether;
  struct rte_ipv4_hdr ip;
  struct rte_udp_hdr udp;
  rte_be64_t sequence;
  uint8_t padding[SIZE - 50];
} __attribute__((packed, aligned(2)));

struct key {
  rte_be32_t src, dst;
  rte_be16_t src_port, dst_port;
  uint32_t proto;
};

static const struct frame TEMPLATE = {
    .ether = {.dst_addr = {{2, 0, 0, 0, 0, 2}}, .src_addr = {{2, 0, 0, 0, 0, 1}}, .ether_type = RTE_BE16(0x0800)},
    .ip = {.version_ihl = 0x45,
           .total_length = RTE_BE16(SIZE - 14),
           .fragment_offset = RTE_BE16(0x4000),
           .time_to_live = 64,
           .next_proto_id = IPPROTO_UDP},
    .udp = {.dgram_len = RTE_BE16(SIZE - 34)},
};

static struct rte_lpm *routes;
static struct rte_hash *flows;
static struct rte_ether_addr neighbours[256];
static uint64_t sequence, handled;
static uint32_t random_state = 1;

static inline uint16_t fold(uint32_t sum) {
  sum = (sum & 0xffff) + (sum >> 16);
  return sum + (sum >> 16);
}

static inline void make(struct rte_mbuf *mbuf) {
  static const uint16_t SERVER_PORTS[] = {RTE_BE16(53), RTE_BE16(123), RTE_BE16(443), RTE_BE16(4789)};
  random_state = random_state * 1664525 + 1013904223;
  uint32_t flow = (uint64_t)random_state * FLOWS >> 32;
  uint32_t src = 0x0a000000 | flow, dst = 0xc6120001 + (flow & 3);
  struct frame *frame = rte_pktmbuf_mtod(mbuf, struct frame *);
  *frame = TEMPLATE;
  frame->ip.src_addr = rte_cpu_to_be_32(src);
  frame->ip.dst_addr = rte_cpu_to_be_32(dst);
  frame->ip.hdr_checksum = rte_cpu_to_be_16(
      ~fold(0x4500 + SIZE - 14 + 0x4000 + 0x4011 + (src >> 16) + (src & 0xffff) + (dst >> 16) + (dst & 0xffff)));
  frame->udp.src_port = rte_cpu_to_be_16(0xc000 | (flow & 0x3fff));
  frame->udp.dst_port = SERVER_PORTS[flow & 3];
  frame->sequence = rte_cpu_to_be_64(sequence++);
  mbuf->data_len = mbuf->pkt_len = SIZE;
}

/** The IPv4 header, and the type of the packet in `type`; or NULL. */
static inline struct rte_ipv4_hdr *parse(struct rte_mbuf *mbuf, uint32_t *type, struct rte_net_hdr_lens *lengths) {
  *type = rte_net_get_ptype(mbuf, lengths, RTE_PTYPE_L2_MASK | RTE_PTYPE_L3_MASK | RTE_PTYPE_L4_MASK);
  return RTE_ETH_IS_IPV4_HDR(*type) ? rte_pktmbuf_mtod_offset(mbuf, struct rte_ipv4_hdr *, lengths->l2_len) : NULL;
}

static void route(struct rte_mbuf **burst) {
  for (int i = 0; i < BURST; i++) {
    struct rte_net_hdr_lens lengths;
    uint32_t type, hop;
    struct rte_ipv4_hdr *ip = parse(burst[i], &type, &lengths);
    if (ip == NULL || ip->time_to_live <= 1 || rte_lpm_lookup(routes, rte_be_to_cpu_32(ip->dst_addr), &hop) != 0) continue;
    ip->time_to_live--;
    ip->hdr_checksum = fold(ip->hdr_checksum + RTE_BE16(0x0100));
    rte_ether_addr_copy(&neighbours[hop], &rte_pktmbuf_mtod(burst[i], struct rte_ether_hdr *)->dst_addr);
    handled++;
  }
}

/** What a change of a 32-bit field adds to a ones' complement sum (RFC 1624). */
static inline uint32_t difference(uint32_t from, uint32_t to) {
  return (~from >> 16) + (~from & 0xffff) + (to >> 16) + (to & 0xffff);
}

static void translate(struct rte_mbuf **burst) {
  struct key keys[BURST];
  const void *pointers[BURST];
  struct rte_ipv4_hdr *ips[BURST];
  struct rte_udp_hdr *udps[BURST];
  int32_t found[BURST];
  int count = 0;
  for (int i = 0; i < BURST; i++) {
    struct rte_net_hdr_lens lengths;
    uint32_t type;
    struct rte_ipv4_hdr *ip = parse(burst[i], &type, &lengths);
    if (ip == NULL || (type & RTE_PTYPE_L4_MASK) != RTE_PTYPE_L4_UDP) continue;
    struct rte_udp_hdr *udp = RTE_PTR_ADD(ip, lengths.l3_len);
    keys[count] = (struct key){ip->src_addr, ip->dst_addr, udp->src_port, udp->dst_port, ip->next_proto_id};
    pointers[count] = &keys[count];
    ips[count] = ip;
    udps[count++] = udp;
  }
  if (count > 0) rte_hash_lookup_bulk(flows, pointers, count, found);
  for (int i = 0; i < count; i++) {
    int32_t flow = found[i] >= 0 ? found[i] : rte_hash_add_key(flows, &keys[i]);
    if (flow < 0) continue;
    rte_be32_t address = rte_cpu_to_be_32(PUBLIC_ADDRESS + flow / PORTS_PER_ADDRESS);
    rte_be16_t port = rte_cpu_to_be_16(FIRST_PUBLIC_PORT + flow % PORTS_PER_ADDRESS);
    uint32_t change = difference(ips[i]->src_addr, address);
    ips[i]->hdr_checksum = ~fold((uint16_t)~ips[i]->hdr_checksum + change);
    if (udps[i]->dgram_cksum != 0) {
      uint16_t sum = ~fold((uint16_t)~udps[i]->dgram_cksum + change + difference(udps[i]->src_port, port));
      udps[i]->dgram_cksum = sum != 0 ? sum : 0xffff;
    }
    ips[i]->src_addr = address;
    udps[i]->src_port = port;
    handled++;
  }
}

static int is_right(struct rte_mbuf *mbuf, void (*work)(struct rte_mbuf **)) {
  struct frame *frame = rte_pktmbuf_mtod(mbuf, struct frame *);
  if (rte_raw_cksum(&frame->ip, sizeof frame->ip) != 0xffff) return 0;
  if (work == route) return frame->ip.time_to_live == 63 && frame->ether.dst_addr.addr_bytes[5] == NEXT_HOP;
  return work != translate || (rte_be_to_cpu_32(frame->ip.src_addr) >> 8 == PUBLIC_ADDRESS >> 8 && rte_hash_count(flows) == FLOWS);
}

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  void (*work)(struct rte_mbuf **) = strcmp(argv[1], "router") == 0 ? route : strcmp(argv[1], "nat") == 0 ? translate : NULL;
  char *options[] = {"packets", "--no-huge", "--no-pci", "--no-telemetry", "--no-shconf", "-m", "256", "--log-level", "1"};
  if (rte_eal_init(RTE_DIM(options), options) < 0) return 1;
  struct rte_mempool *pool = rte_pktmbuf_pool_create("pool", POOL, CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
  routes = rte_lpm_create("routes", SOCKET_ID_ANY, &(struct rte_lpm_config){.max_rules = 1024, .number_tbl8s = 16});
  flows = rte_hash_create(&(struct rte_hash_parameters){
      .name = "flows", .entries = 2 * FLOWS, .key_len = sizeof(struct key), .hash_func = rte_hash_crc, .socket_id = SOCKET_ID_ANY});
  if (pool == NULL || routes == NULL || flows == NULL) return 1;
  rte_lpm_add(routes, RTE_IPV4(198, 18, 0, 0), 24, NEXT_HOP);
  for (int hop = 0; hop < 256; hop++) neighbours[hop] = (struct rte_ether_addr){{2, 0, 0, 0, 1, hop}};

  struct rte_mbuf *burst[BURST];
  double began = 0;
  for (int round = -WARM_UP; round < ROUNDS; round++) {
    if (round == 0) began = now();
    if (rte_pktmbuf_alloc_bulk(pool, burst, BURST) != 0) return 1;
    for (int i = 0; i < BURST; i++) make(burst[i]);
    if (work != NULL) work(burst);
    if (round == ROUNDS - 1 && !is_right(burst[0], work)) return 1;
    rte_pktmbuf_free_bulk(burst, BURST);
  }
  double seconds = now() - began;
  if (rte_mempool_in_use_count(pool) != 0 || (work != NULL && handled != sequence)) return 1;
  printf("%f\n", (double)ROUNDS * BURST / seconds);
}
