// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

import {Channels, redeem} from "./Channels.sol";
import {Groth16} from "./Groth16.sol";
import {Tariff} from "./Tariff.sol";

/// An escrow that checks billing proofs: Li, Zou, Li, Xu and Liu, "TrustedARI", the appendix on x402.
///
/// A payer's voucher states its whole debt at one moment: the charges that it has checked, and the holds of calls that
/// are still open. The receiver can `claim` the charges at once. It gets at the holds only if it `close`s the channel,
/// and waits out the delay. Meanwhile the payer can `dispute` each hold, which lowers it to that call's fee.
///
/// Claims name totals, so two vouchers never add up. With every hold lowered to its fee, a voucher is at most the true
/// debt, however old it is. A channel closes once, so neither side waits longer than two delays.
///
/// It has no owner and no state of its own, and serves any receiver. It has not been audited.
contract ProofEscrow is Channels {
    /// A call's identifier, hashed, and the most that it can cost. Vouchers count nanodollars.
    struct Hold {
        bytes32 call;
        uint128 amount;
    }

    struct Voucher {
        uint128 charged;
        Hold[] holds;
        bytes signature;
    }

    /// What the receiver has signed of one call's reply; see shared/statement. Without ciphertext it needs no proof.
    struct Statement {
        /// The hash of the key that a proof must verify under.
        bytes32 verifyingKey;
        uint256[] ciphertext;
        uint256[] tariff;
        bytes signature;
    }

    struct Proof {
        uint256[] verifyingKey;
        uint256[8] points;
        uint256[] usage;
    }

    struct Closing {
        /// Zero while the channel is open. Disputes must come before it.
        uint40 deadline;
        /// The block whose `CloseStarted` lists the holds.
        uint64 startedIn;
        bool concluded;
        /// What the receiver asks for in all, in the token's units.
        uint128 total;
        /// The voucher's sum, as disputes have left it.
        uint128 ceiling;
        /// One bit for each hold that has not been disputed.
        uint64 undisputed;
        bytes32 holds;
    }

    /// The nanodollars in a token's unit, and the most holds in a voucher.
    uint128 private constant UNIT = 1000;
    uint256 private constant MAX_HOLDS = 64;

    bytes32 private constant HOLD = keccak256("Hold(bytes32 call,uint128 amount)");
    bytes32 private constant VOUCHER =
        keccak256("Voucher(bytes32 channelId,uint128 charged,Hold[] holds)Hold(bytes32 call,uint128 amount)");
    bytes32 private constant STATEMENT = keccak256(
        "Statement(bytes32 channelId,bytes32 call,bytes32 verifyingKey,uint256[] ciphertext,uint256[] tariff)"
    );

    mapping(bytes32 channel => Closing) public closings;

    event CloseStarted(bytes32 indexed channelId, uint128 total, uint128 charged, Hold[] holds);
    event Disputed(bytes32 indexed channelId, bytes32 indexed call, uint128 fee);

    error ChannelClosed();
    error TooManyHolds();
    error NotClosing();
    error NotAuthorizedToDispute();
    error DisputeTooLate();
    error DisputeStillOpen();
    error UnknownHold();
    error AlreadyDisputed();
    error InvalidProof();

    /// Raises what has been claimed to `total`, out of a voucher's charges.
    function claim(Terms calldata terms, Voucher calldata voucher, uint128 total) external {
        bytes32 id = authorize(terms, voucher);
        require(!closings[id].concluded, ChannelClosed());
        require(total <= units(voucher.charged), ClaimExceedsCeiling());
        raiseClaim(terms, id, total);
    }

    /// Asks for `total` out of a voucher's charges and holds, and starts the delay. The rest goes back after it.
    function close(Terms calldata terms, Voucher calldata voucher, uint128 total) external {
        bytes32 id = authorize(terms, voucher);
        require(closings[id].deadline == 0, ChannelClosed());
        require(voucher.holds.length <= MAX_HOLDS, TooManyHolds());
        uint128 ceiling = voucher.charged;
        for (uint256 i; i < voucher.holds.length; i++) {
            ceiling += voucher.holds[i].amount;
        }
        require(total <= units(ceiling), ClaimExceedsCeiling());

        Closing storage closing = closings[id];
        closing.deadline = uint40(block.timestamp) + terms.withdrawDelay;
        closing.startedIn = uint64(block.number);
        (closing.total, closing.ceiling) = (total, ceiling);
        closing.undisputed = uint64((1 << voucher.holds.length) - 1);
        closing.holds = hash(voucher.holds);
        // This withdrawal ends with the dispute, and replaces one that would have ended during it.
        pendingWithdrawals[id] = Withdrawal(type(uint128).max, uint40(block.timestamp));
        emit CloseStarted(id, total, voucher.charged, voucher.holds);
    }

    /// Lowers one hold of a closing channel to its fee. After the last, the receiver has its due and the payer the rest.
    function dispute(
        Terms calldata terms,
        Hold[] calldata holds,
        uint8 index,
        Statement calldata statement,
        Proof calldata proof
    ) external {
        bytes32 id = getChannelId(terms);
        Closing storage closing = closings[id];
        // The receiver made the proving key, and so could forge a proof. That would only cost the receiver.
        require(isPayer(terms), NotAuthorizedToDispute());
        require(closing.deadline != 0, NotClosing());
        require(block.timestamp < closing.deadline, DisputeTooLate());
        require(hash(holds) == closing.holds && index < holds.length, UnknownHold());
        require((closing.undisputed >> index) & 1 == 1, AlreadyDisputed());

        closing.undisputed ^= uint64(1) << index;
        lower(terms.receiverAuthorizer, id, holds[index], statement, proof);
        if (closing.undisputed == 0) {
            book(terms, id);
            delete pendingWithdrawals[id];
            giveBack(terms, id, type(uint128).max);
        }
    }

    /// Gives the receiver what is left of its claim once the delay has passed. Anyone may call it. It moves no token,
    /// so that an address which the token has frozen holds up nobody else.
    function conclude(Terms calldata terms) public {
        bytes32 id = getChannelId(terms);
        require(closings[id].deadline != 0, NotClosing());
        if (closings[id].concluded) return;
        require(closings[id].deadline <= block.timestamp, DisputeStillOpen());
        book(terms, id);
    }

    /// The receiver's claim comes first.
    function finalizeWithdraw(Terms calldata terms) public override {
        if (closings[getChannelId(terms)].deadline != 0) conclude(terms);
        super.finalizeWithdraw(terms);
    }

    /// Checks that the sender may claim, and that the payer has signed. Gives the channel.
    function authorize(Terms calldata terms, Voucher calldata voucher) private view returns (bytes32 id) {
        require(isReceiver(terms), NotAuthorizedToClaim());
        id = getChannelId(terms);
        bytes32 signed = digest(abi.encode(VOUCHER, id, voucher.charged, hash(voucher.holds)));
        require(signedBy(terms.payerAuthorizer, signed, voucher.signature), InvalidSignature());
    }

    function lower(address signer, bytes32 id, Hold calldata hold, Statement calldata statement, Proof calldata proof)
        private
    {
        bytes32 signed = digest(
            abi.encode(
                STATEMENT, id, hold.call, statement.verifyingKey, hash(statement.ciphertext), hash(statement.tariff)
            )
        );
        require(signedBy(signer, signed, statement.signature), InvalidSignature());
        require(proves(statement, proof), InvalidProof());
        uint256 fee = Tariff.fee(statement.tariff, proof.usage);
        if (fee > hold.amount) fee = hold.amount;
        closings[id].ceiling -= hold.amount - uint128(fee);
        emit Disputed(id, hold.call, uint128(fee));
    }

    /// Whether the statement's ciphertext shows the proof's usage.
    function proves(Statement calldata statement, Proof calldata proof) private view returns (bool) {
        uint256 words = statement.ciphertext.length;
        if (words == 0) return proof.usage.length == 0;
        uint256[] memory inputs = new uint256[](words + proof.usage.length);
        for (uint256 i; i < inputs.length; i++) {
            inputs[i] = i < words ? statement.ciphertext[i] : proof.usage[i - words];
        }
        return hash(proof.verifyingKey) == statement.verifyingKey
            && Groth16.verify(proof.verifyingKey, proof.points, inputs);
    }

    /// Ends a channel's claims. The receiver may have refunded some of what it asked for.
    function book(Terms calldata terms, bytes32 id) private {
        Closing storage closing = closings[id];
        closing.concluded = true;
        raiseClaim(terms, id, least(least(closing.total, units(closing.ceiling)), channels[id].balance));
    }

    function collect(Terms calldata terms, bytes32 id, uint128 amount, address, bytes calldata data) internal override {
        require(closings[id].deadline == 0, ChannelClosed());
        redeem(terms.payer, address(this), terms.token, amount, id, data);
    }

    /// The rounding rule: up to a whole unit, on a channel's total and never on one call.
    function units(uint128 nanodollars) private pure returns (uint128) {
        return (nanodollars + UNIT - 1) / UNIT;
    }

    /// Lists as EIP-712 hashes them.
    function hash(Hold[] calldata holds) private pure returns (bytes32) {
        bytes32[] memory each = new bytes32[](holds.length);
        for (uint256 i; i < holds.length; i++) {
            each[i] = keccak256(abi.encode(HOLD, holds[i]));
        }
        return keccak256(abi.encodePacked(each));
    }

    function hash(uint256[] calldata words) private pure returns (bytes32) {
        return keccak256(abi.encodePacked(words));
    }

    function domainName() internal pure override returns (string memory, string memory) {
        return ("TrustedARI Proof Escrow", "1");
    }
}
