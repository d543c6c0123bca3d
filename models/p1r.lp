\* mipbatch *\
Minimize
OBJ: c_3
Subject To
row_1: x_4_3 - x_4_4 <= 0
row_10: x_2_2 = 1
row_11: x_2_3 + x_3_3 + x_4_3 = 1
row_12: x_4_4 = 1
row_13: x_1_5 + x_2_5 + x_3_5 + x_4_5 + x_5_5 = 1
row_14: - c_1 + x_1_1 + x_5_5 <= 0
row_15: - c_2 + x_2_2 + x_3_3 <= -1
row_16: c_1 - c_2 + x_2_2 + x_3_3 <= 0
row_17: - c_3 + x_4_4 <= -4
row_18: c_2 - c_3 + x_4_4 <= 0
row_2: - x_4_4 + x_4_5 <= 0
row_3: x_2_1 - x_2_2 <= 0
row_4: - x_2_2 + x_2_3 <= 0
row_5: - x_2_2 + x_2_5 <= 0
row_6: x_3_1 - x_3_3 <= 0
row_7: - x_3_3 + x_3_5 <= 0
row_8: - x_1_1 + x_1_5 <= 0
row_9: x_1_1 + x_2_1 + x_3_1 = 1
Bounds
 c_1 <= 9
 1 <= c_2 <= 9
 4 <= c_3 <= 9
Generals
c_3
Binaries
x_1_1
x_1_5
x_2_1
x_2_2
x_2_3
x_2_5
x_3_1
x_3_3
x_3_5
x_4_3
x_4_4
x_4_5
x_5_5
End
