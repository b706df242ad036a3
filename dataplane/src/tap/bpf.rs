//! Classic BPF, which is what libpcap compiles a filter to. A program comes from a client, so
//! nothing about it is trusted: it can only jump forward, and only read the frame.

/// An opcode, the distances to jump if a test holds and if not, and an operand.
pub type Instruction = (u16, u8, u8, u32);

const LONGEST: usize = 1024;
const WORDS: usize = 16;

/// Why a program is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum BadProgram {
    /// It is empty or too long.
    #[error("a filter must compile to between 1 and {LONGEST} instructions")]
    Length,
    /// The instruction at this position is unknown, or names memory that there is not.
    #[error("instruction {0} of the filter is not valid")]
    Invalid(usize),
    /// The one at this position leads out of the program.
    #[error("instruction {0} of the filter leads backward, as `protochain` does, or past the end")]
    Escapes(usize),
}

#[derive(Debug, Clone, Copy)]
enum Value {
    Constant(u32),
    A,
    X,
    Length,
    Memory(usize),
    /// So many of the frame's bytes, at an offset that may count from X.
    Bytes {
        size: usize,
        offset: usize,
        is_indexed: bool,
    },
    /// The length of the IPv4 header at an offset.
    HeaderLength(usize),
}

/// `None` for a division by zero.
type Arithmetic = fn(u32, u32) -> Option<u32>;

#[derive(Debug, Clone, Copy)]
enum Operation {
    SetA(Value),
    SetX(Value),
    Store(usize, Value),
    Compute(Arithmetic, Value),
    /// Skips one of two numbers of instructions, as a test of A holds or not.
    Branch(fn(u32, u32) -> bool, Value, [usize; 2]),
    Return(Value),
}

/// A program that ends after one step for each instruction at most.
#[derive(Debug, Clone)]
pub struct Program(Vec<Operation>);

impl Program {
    /// Checks instructions.
    pub fn new(instructions: &[Instruction]) -> Result<Self, BadProgram> {
        if !(1..=LONGEST).contains(&instructions.len()) {
            return Err(BadProgram::Length);
        }
        let check = |(position, instruction): (usize, &Instruction)| {
            let operation = decode(*instruction).ok_or(BadProgram::Invalid(position))?;
            let skip = match operation {
                Operation::Return(_) => return Ok(operation),
                Operation::Branch(.., [yes, no]) => yes.max(no),
                _ => 0,
            };
            let stays = position + 1 + skip < instructions.len();
            stays.then_some(operation).ok_or(BadProgram::Escapes(position))
        };
        instructions.iter().enumerate().map(check).collect::<Result<_, _>>().map(Self)
    }

    /// Takes a frame in two parts. Reading past its end rejects it.
    pub(super) fn accepts(&self, head: &[u8], rest: &[u8]) -> bool {
        self.run(head, rest).is_some_and(|verdict| verdict != 0)
    }

    fn run(&self, head: &[u8], rest: &[u8]) -> Option<u32> {
        let byte =
            |at: usize| head.get(at).or_else(|| rest.get(at - head.len())).copied().map(u32::from);
        let (mut a, mut x, mut memory) = (0, 0, [0; WORDS]);
        let mut operations = self.0.iter();
        loop {
            let read = |value| match value {
                Value::Constant(k) => Some(k),
                Value::A => Some(a),
                Value::X => Some(x),
                Value::Length => Some((head.len() + rest.len()) as u32),
                Value::Memory(word) => memory.get(word).copied(),
                Value::Bytes { size, offset, is_indexed } => {
                    let start = offset + if is_indexed { x as usize } else { 0 };
                    (start..start + size).try_fold(0, |value, at| Some(value << 8 | byte(at)?))
                }
                Value::HeaderLength(offset) => Some(4 * (byte(offset)? & 0xf)),
            };
            match *operations.next()? {
                Operation::SetA(value) => a = read(value)?,
                Operation::SetX(value) => x = read(value)?,
                Operation::Store(word, value) => memory[word] = read(value)?,
                Operation::Compute(compute, value) => a = compute(a, read(value)?)?,
                Operation::Branch(test, value, [yes, no]) => {
                    let skip = if test(a, read(value)?) { yes } else { no };
                    operations = operations.as_slice().get(skip..)?.iter();
                }
                Operation::Return(value) => return read(value),
            }
        }
    }
}

/// The opcodes are those of `pcap/bpf.h`. The low three bits are the class.
fn decode((code, yes, no, k): Instruction) -> Option<Operation> {
    use Operation::*;
    let (offset, word) = (k as usize, Some(k as usize).filter(|word| *word < WORDS));
    let operand = if code & 8 == 0 { Value::Constant(k) } else { Value::X };
    let compute = |arithmetic: Arithmetic| Compute(arithmetic, operand);
    let branch = |test: fn(u32, u32) -> bool| Branch(test, operand, [yes, no].map(usize::from));
    Some(match code {
        0x00 => SetA(Value::Constant(k)),
        0x20 | 0x28 | 0x30 | 0x40 | 0x48 | 0x50 => {
            SetA(Value::Bytes { size: 4 >> (code >> 3 & 3), offset, is_indexed: code >= 0x40 })
        }
        0x60 => SetA(Value::Memory(word?)),
        0x80 => SetA(Value::Length),
        0x01 => SetX(Value::Constant(k)),
        0x61 => SetX(Value::Memory(word?)),
        0x81 => SetX(Value::Length),
        0xb1 => SetX(Value::HeaderLength(offset)),
        0x02 => Store(word?, Value::A),
        0x03 => Store(word?, Value::X),
        0x04 | 0x0c => compute(|a, b| Some(a.wrapping_add(b))),
        0x14 | 0x1c => compute(|a, b| Some(a.wrapping_sub(b))),
        0x24 | 0x2c => compute(|a, b| Some(a.wrapping_mul(b))),
        0x34 | 0x3c => compute(u32::checked_div),
        0x44 | 0x4c => compute(|a, b| Some(a | b)),
        0x54 | 0x5c => compute(|a, b| Some(a & b)),
        0x64 | 0x6c => compute(|a, b| Some(a.unbounded_shl(b))),
        0x74 | 0x7c => compute(|a, b| Some(a.unbounded_shr(b))),
        0x84 => compute(|a, _| Some(a.wrapping_neg())),
        0x94 | 0x9c => compute(u32::checked_rem),
        0xa4 | 0xac => compute(|a, b| Some(a ^ b)),
        0x05 => Branch(|_, _| true, Value::A, [offset; 2]),
        0x15 | 0x1d => branch(|a, b| a == b),
        0x25 | 0x2d => branch(|a, b| a > b),
        0x35 | 0x3d => branch(|a, b| a >= b),
        0x45 | 0x4d => branch(|a, b| a & b != 0),
        0x06 => Return(Value::Constant(k)),
        0x16 => Return(Value::A),
        0x07 => SetX(Value::A),
        0x87 => SetA(Value::X),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const ACCEPT: Instruction = (0x06, 0, 0, 1);

    #[test]
    fn a_program_that_could_run_on_or_astray_is_refused() {
        let refusal = |program: &[Instruction]| Program::new(program).unwrap_err();
        assert_eq!([refusal(&[]), refusal(&[ACCEPT; LONGEST + 1])], [BadProgram::Length; 2]);
        assert_eq!(refusal(&[(0x05, 0, 0, u32::MAX), ACCEPT]), BadProgram::Escapes(0));
        assert_eq!(refusal(&[(0x15, 0, 1, 0), ACCEPT]), BadProgram::Escapes(0));
        assert_eq!(refusal(&[ACCEPT, (0x00, 0, 0, 0)]), BadProgram::Escapes(1));
        assert_eq!(refusal(&[(0x02, 0, 0, 16), ACCEPT]), BadProgram::Invalid(0));
        assert_eq!(refusal(&[(0xff, 0, 0, 0), ACCEPT]), BadProgram::Invalid(0));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(24))]
        #[test]
        fn no_instructions_that_pass_the_check_can_panic(
            drawn in prop::collection::vec((0..0xb2_u16, 0..3_u8, 0..3_u8, prop_oneof![0..20_u32, u32::MAX - 4.., any::<u32>()]), 300),
            frame in prop::collection::vec(any::<u8>(), 0..40),
        ) {
            let is_valid = |it: &Instruction| Program::new(&[*it, ACCEPT, ACCEPT, ACCEPT]).is_ok();
            let valid: Vec<_> = drawn.into_iter().filter(is_valid).chain([ACCEPT; 3]).collect();
            for start in 0..valid.len() {
                let (head, rest) = frame.split_at(frame.len() / 2);
                let program = Program::new(&valid[start..]).unwrap();
                prop_assert_eq!(program.accepts(head, rest), program.accepts(&frame, &[]));
            }
        }
    }
}
