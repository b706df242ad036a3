/* What bindgen cannot reach: inline functions, computed macros, and fields
 * whose nesting differs between DPDK releases. */

#include <stdbool.h>
#include <stddef.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>
#include <rte_memzone.h>
#include <rte_version.h>

#define CONSTANT(name) static const uint64_t SHIM_##name = RTE_##name
CONSTANT(ETH_DEV_INTR_LSC);
CONSTANT(ETH_RSS_IP);
CONSTANT(ETH_RSS_TCP);
CONSTANT(ETH_RSS_UDP);
CONSTANT(ETH_RX_OFFLOAD_IPV4_CKSUM);
CONSTANT(ETH_RX_OFFLOAD_UDP_CKSUM);
CONSTANT(ETH_TX_OFFLOAD_MBUF_FAST_FREE);
CONSTANT(ETH_TX_OFFLOAD_MULTI_SEGS);
CONSTANT(ETH_TX_OFFLOAD_UDP_CKSUM);
CONSTANT(MBUF_F_RX_IP_CKSUM_BAD);
CONSTANT(MBUF_F_RX_IP_CKSUM_GOOD);
CONSTANT(MBUF_F_RX_L4_CKSUM_BAD);
CONSTANT(MBUF_F_RX_L4_CKSUM_GOOD);
CONSTANT(MBUF_F_TX_IPV4);
CONSTANT(MBUF_F_TX_IPV6);
CONSTANT(MBUF_F_TX_UDP_CKSUM);
CONSTANT(PTYPE_L3_IPV4);
CONSTANT(PTYPE_L4_MASK);
CONSTANT(PTYPE_L4_UDP);
CONSTANT(PTYPE_TUNNEL_MASK);
static const uint64_t SHIM_MBUF_L3_LEN_SHIFT = RTE_MBUF_L3_LEN_OFS;

#define OFFSET(field) static const size_t SHIM_OFFSET_##field = offsetof(struct rte_mbuf, field)
OFFSET(buf_addr);
OFFSET(data_off);
OFFSET(nb_segs);
OFFSET(ol_flags);
OFFSET(packet_type);
OFFSET(pkt_len);
OFFSET(data_len);
OFFSET(buf_len);
OFFSET(next);
OFFSET(tx_offload);

int shim_errno(void);

uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t shim_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);

struct rte_mbuf *shim_alloc(struct rte_mempool *pool);
int shim_alloc_bulk(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned count);
bool shim_end_with(struct rte_mbuf *head, struct rte_mbuf *tail);
void shim_free(struct rte_mbuf *mbuf);
void shim_free_bulk(struct rte_mbuf **mbufs, unsigned count);

/* A pool whose objects each fill one 4 KiB page of a single zone, without gaps. */
static const size_t SHIM_PAGE = 4096;
static const size_t SHIM_PAGE_ROOM =
	4096 - RTE_CACHE_LINE_SIZE - sizeof(struct rte_mbuf) - RTE_PKTMBUF_HEADROOM;
struct rte_mempool *shim_paged_pool_create(const char *name, unsigned count, unsigned cache,
					   int node);

/* The first port of the named device, or RTE_MAX_ETHPORTS. */
uint16_t shim_find_port(const char *device);

/* Does not wait. The speed is in Mbit/s, and 0 if unknown. */
int shim_link_get(uint16_t port, bool *up, uint32_t *speed);

/* Sends every message of DPDK's log to the sink. */
typedef void (*shim_log_sink)(uint32_t level, const char *text, size_t length);
int shim_log_to(shim_log_sink sink);

/* Shows the watcher each setsockopt call of this thread, until it is replaced
 * by NULL. The call reaches the kernel only if the watcher returns true. */
typedef bool (*shim_socket_watcher)(int socket, int level, int option);
void shim_watch_setsockopt(shim_socket_watcher watcher);

/* Runs the hook first, whenever a driver calls rte_intr_callback_unregister_pending. */
typedef void (*shim_hook)(void);
void shim_before_unregister_pending(shim_hook hook);
