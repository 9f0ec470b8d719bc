/* Runs a kernel's integer PTX in warps of 32 lanes, and checks each access to memory.
 *
 * ptx.py assembles the instructions, and warp_queue.py owns the memory. The kernels have no barriers
 * and no atomics, so any byte that one thread writes and another touches in one launch is a race. */
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { LANES = 32, WORD_BYTES = 16, ENDED = INT32_MAX };

/* These are in the order of `_OPCODES` in ptx.py. */
typedef enum {
    MOV,
    ADD,
    SUB,
    MUL_LO,
    MUL_WIDE,
    MUL_HI,
    MAD_LO,
    MAD_WIDE,
    DIV,
    REM,
    NEG,
    ABS,
    MIN,
    MAX,
    AND,
    OR,
    XOR,
    NOT,
    SHL,
    SHR,
    SHF_L,
    SHF_R,
    PRMT,
    BFE,
    BFI,
    SELP,
    SETP,
    CVT,
    PACK,
    UNPACK,
    LD_PARAM,
    LD_GLOBAL,
    ST_GLOBAL,
    BRA,
    RET,
} Opcode;

enum { ALWAYS, THREAD_ID, BLOCK_ID, BLOCK_SIZE }; /* the first registers */
enum { LESS = 1, EQUAL = 2, GREATER = 4 };
enum { MISALIGNED, OUT_OF_BOUNDS, RACE, DIVISION_BY_ZERO, FAULT_KINDS };

typedef struct {
    int32_t bits, is_signed;
} Type;

typedef struct {
    int32_t opcode;
    Type type, result_type;
    int32_t guard, guard_value; /* A lane takes part if this register has that value. */
    int32_t immediate;          /* a branch's target, an address's offset, or what `setp` accepts */
    int32_t address, count;     /* the base register, and the length of a vector */
    int32_t results[4], operands[4];
} Instruction;

typedef struct {
    uint8_t *bytes;
    uint64_t size;
    const uint8_t *is_allocated; /* for each word */
    uint32_t *writers, *readers; /* for each byte, the last thread that did so */
    uint64_t shared_flag;        /* an address at which any thread may store 1 */
    uint64_t first_id; /* Lower thread ids are from earlier launches. This one means "several". */
    uint64_t faults[FAULT_KINDS];
} Memory;

typedef uint64_t Register[LANES];

/* Registers keep stray high bits, so each reader cuts a value to its type. */
static uint64_t extend(uint64_t value, Type type) {
    int unused = 64 - type.bits;
    return type.is_signed ? (uint64_t)((int64_t)(value << unused) >> unused)
                          : value << unused >> unused;
}

static int compare(uint64_t a, uint64_t b, Type type) {
    return a == b ? EQUAL : (type.is_signed ? (int64_t)a < (int64_t)b : a < b) ? LESS : GREATER;
}

static uint64_t low_bits(uint64_t count) { return count >= 64 ? UINT64_MAX : (1ull << count) - 1; }

static uint64_t permute_bytes(uint64_t bytes, uint64_t selectors) {
    uint64_t result = 0;
    for (int place = 0; place < 4; place++, selectors >>= 4) {
        int8_t byte = (int8_t)(bytes >> 8 * (selectors & 7));
        result |= (uint64_t)(uint8_t)(selectors & 8 ? byte >> 7 : byte) << 8 * place;
    }
    return result;
}

static uint64_t compute(const Instruction *in, const uint64_t raw[4], Memory *memory) {
    const Type type = in->type;
    const uint64_t a = extend(raw[0], type), b = extend(raw[1], type), c = raw[2];
    const uint64_t pair = (uint32_t)raw[0] | raw[1] << 32, shift = (uint32_t)raw[1];
    switch (in->opcode) {
    case ADD: return a + b;
    case SUB: return a - b;
    case MUL_LO:
    case MUL_WIDE: return a * b;
    case MAD_LO:
    case MAD_WIDE: return a * b + c;
    case MUL_HI:
        return type.is_signed ? (uint64_t)((__int128)(int64_t)a * (int64_t)b >> type.bits)
                              : (uint64_t)((unsigned __int128)a * b >> type.bits);
    case DIV:
    case REM: {
        if (!b) return memory->faults[DIVISION_BY_ZERO]++;
        uint64_t quotient = type.is_signed ? (uint64_t)((__int128)(int64_t)a / (int64_t)b) : a / b;
        return in->opcode == DIV ? quotient : a - quotient * b;
    }
    case NEG: return -a;
    case ABS: return (int64_t)a < 0 ? -a : a;
    case MIN: return compare(a, b, type) == LESS ? a : b;
    case MAX: return compare(a, b, type) == LESS ? b : a;
    case AND: return a & b;
    case OR: return a | b;
    case XOR: return a ^ b;
    case NOT: return ~a;
    /* Unlike C's, these shifts are defined for any count. */
    case SHL: return shift < 64 ? a << shift : 0;
    case SHR:
        if (type.is_signed) return (uint64_t)((int64_t)a >> (shift < 64 ? shift : 63));
        return shift < 64 ? a >> shift : 0;
    case SHF_L: return pair << c % 32 >> 32;
    case SHF_R: return pair >> c % 32;
    case PRMT: return permute_bytes(pair, c);
    case BFE: return (uint8_t)c ? extend(a >> (uint8_t)b, (Type){(uint8_t)c, type.is_signed}) : 0;
    case BFI: {
        if ((uint8_t)c >= type.bits) return b;
        uint64_t field = low_bits((uint8_t)raw[3]) << (uint8_t)c;
        return (b & ~field) | (a << (uint8_t)c & field);
    }
    case SELP: return c & 1 ? a : b;
    case SETP: return (compare(a, b, type) & in->immediate) != 0;
    case CVT: return extend(a, in->result_type);
    case PACK: return (a & low_bits((uint64_t)type.bits / 2)) | b << type.bits / 2;
    default: return a;
    }
}

/* Counts any fault, and returns whether the access can take place. */
static bool check_access(Memory *memory, uint64_t address, uint64_t size, bool writes,
                         uint32_t thread) {
    uint64_t offset = address - (uint64_t)memory->bytes;
    bool is_inside = offset < memory->size && memory->is_allocated[offset / WORD_BYTES];
    if (address % size || !is_inside) {
        memory->faults[address % size ? MISALIGNED : OUT_OF_BOUNDS]++;
        return false;
    }
    bool races = false;
    for (uint64_t at = offset; at < offset + size; at++) {
        bool other_wrote = memory->writers[at] >= memory->first_id && memory->writers[at] != thread;
        bool other_read = memory->readers[at] >= memory->first_id && memory->readers[at] != thread;
        races |= other_wrote || (writes && other_read);
        if (writes)
            memory->writers[at] = thread;
        else
            memory->readers[at] = other_read ? (uint32_t)memory->first_id : thread;
    }
    memory->faults[RACE] += races;
    return true;
}

static void access_memory(const Instruction *in, Register *registers, int lane, uint32_t thread,
                          const uint8_t *params, Memory *memory) {
    uint64_t address = registers[in->address][lane] + (uint64_t)(int64_t)in->immediate;
    const size_t size = (size_t)in->type.bits / 8;
    const bool writes = in->opcode == ST_GLOBAL;
    bool raises_flag = writes && address == memory->shared_flag && in->count * size == 4 &&
                       (uint32_t)registers[in->operands[0]][lane] == 1;
    if (in->opcode == LD_PARAM)
        address += (uint64_t)params;
    else if (!raises_flag && !check_access(memory, address, in->count * size, writes, thread))
        return;
    for (int i = 0; i < in->count; i++, address += size) {
        uint64_t value = 0;
        if (writes) {
            memcpy((void *)address, &registers[in->operands[i]][lane], size);
        } else {
            memcpy(&value, (void *)address, size);
            registers[in->results[i]][lane] = extend(value, in->type);
        }
    }
}

/* Executes one instruction in one lane, and returns the lane's next one. */
static int32_t execute(const Instruction *code, int32_t at, Register *registers, int lane,
                       uint32_t thread, const uint8_t *params, Memory *memory) {
    const Instruction *in = code + at;
    if ((registers[in->guard][lane] & 1) != (uint64_t)in->guard_value) return at + 1;
    if (in->opcode == BRA) return in->immediate;
    if (in->opcode == RET) return ENDED;
    if (in->opcode >= LD_PARAM) {
        access_memory(in, registers, lane, thread, params, memory);
        return at + 1;
    }
    uint64_t operands[4];
    for (int i = 0; i < 4; i++) operands[i] = registers[in->operands[i]][lane];
    registers[in->results[0]][lane] = compute(in, operands, memory);
    if (in->opcode == UNPACK) registers[in->results[1]][lane] = operands[0] >> in->type.bits / 2;
    return at + 1;
}

/* The lanes that are furthest behind go first, so lanes that branched apart come together again. */
static void run_warp(const Instruction *code, Register *registers, uint32_t first_thread,
                     const uint8_t *params, Memory *memory) {
    int32_t next[LANES] = {0};
    for (int32_t at = 0, earliest; at != ENDED; at = earliest) {
        earliest = ENDED;
        for (int lane = 0; lane < LANES; lane++) {
            if (next[lane] == at)
                next[lane] =
                    execute(code, at, registers, lane, first_thread + lane, params, memory);
            if (next[lane] < earliest) earliest = next[lane];
        }
    }
}

void launch(const Instruction *code, const uint64_t *initial, int register_count, int blocks,
            int block_size, const uint8_t *params, Memory *memory) {
    Register *registers = malloc((size_t)register_count * sizeof *registers);
    for (int number = 0; number < register_count; number++)
        for (int lane = 0; lane < LANES; lane++) registers[number][lane] = initial[number];
    /* A GPU promises no order, so the warps run backwards. */
    for (int first = blocks * block_size - LANES; first >= 0; first -= LANES) {
        for (int lane = 0; lane < LANES; lane++) {
            registers[THREAD_ID][lane] = (uint64_t)(first % block_size + lane);
            registers[BLOCK_ID][lane] = (uint64_t)(first / block_size);
            registers[BLOCK_SIZE][lane] = (uint64_t)block_size;
        }
        run_warp(code, registers, (uint32_t)(memory->first_id + 1 + first), params, memory);
    }
    memory->first_id += 1 + (uint64_t)blocks * block_size;
    free(registers);
}
